"""The warnings that follow from a model alone. `collect.py` lists them."""
