"""Runs and studies as text and HTML tables, which is how they print."""
