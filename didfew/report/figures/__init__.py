"""Figures for print. Matplotlib is imported only by the modules in here."""
