"""Testing a model against the records of the real system."""
