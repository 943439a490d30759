"""From a Model to a Plan: the clock, the streams, and flat records that every backend reads."""
