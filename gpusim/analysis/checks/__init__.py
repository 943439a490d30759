"""Checking a model before it runs, and this machine's backends."""
