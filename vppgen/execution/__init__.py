"""Solving many samples of a plant: the one task that all studies hand to workers."""
