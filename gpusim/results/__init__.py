"""Estimates, results, studies and their files."""
