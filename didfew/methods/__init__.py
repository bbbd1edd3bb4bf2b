"""The inference methods: numpy and scipy only. `registry.py` lists them."""
