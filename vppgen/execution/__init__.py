"""Solving many samples of a plant: the task that all studies hand to workers."""
