"""The tables of a model and their keys, each validated by itself."""
