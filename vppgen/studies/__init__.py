"""The questions that users ask: one problem, the capacity, the curve, both, and sweeps."""
