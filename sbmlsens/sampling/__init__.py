"""Sampling: seeds, batches, workers, statistics, the stop rule and checkpoints, once for all methods."""
