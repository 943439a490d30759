"""From a log to distributions, arrival rates and whole models."""
