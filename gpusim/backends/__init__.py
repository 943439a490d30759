"""The backends, which turn a Plan and a range of replications into a Tally."""
