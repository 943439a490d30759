"""The benchmark models in other simulators.

Each module has MODELS: by name, a function of the number of replications that returns [replication, 2], the total
wait and the number of waits, over all station visits that began by the horizon and were not turned away.
"""
