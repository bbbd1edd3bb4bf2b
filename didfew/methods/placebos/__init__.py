"""Tests that learn the error of a regression's estimate from other groups."""
