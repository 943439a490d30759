"""Exact solutions, steady state, comparison, experiments and validation."""
