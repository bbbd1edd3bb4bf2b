"""Difference-in-differences inference when few groups are treated."""
