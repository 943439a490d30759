"""Fitting a model to records, and testing it against them."""
