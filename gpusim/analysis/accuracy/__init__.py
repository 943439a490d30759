"""Replications needed, exact solutions and the steady state."""
