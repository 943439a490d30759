"""The warnings that follow from what a run shows. `collect.py` lists them."""
