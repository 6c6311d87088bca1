"""Warm solvers of the relaxation: HiGHS, and the block simplex."""
