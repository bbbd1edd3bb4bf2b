"""Findings as tables, terminal text, files and figures."""
