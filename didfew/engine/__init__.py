"""Least squares on cell moments, draws and test inversion: numpy and scipy only."""
