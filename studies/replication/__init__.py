"""The study behind `make replicate`: the papers' simulations, beside their published tables."""
