"""A spec put to work: which methods run, on which fits, and what they find."""
