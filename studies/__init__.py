"""The studies that judge didfew. They are not installed with it: run them from a clone."""
