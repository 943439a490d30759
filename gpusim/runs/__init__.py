"""Batching, stopping, checkpoints, shards and Dask: loops that choose ranges and add tallies."""
