"""The plain statement of what a model means: one replication, one event at a time. It checks the kernels."""
