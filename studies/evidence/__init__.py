"""The study behind `make evidence`: placebo laws on real panels."""
