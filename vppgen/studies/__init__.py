"""The questions that users ask: one problem, reliable capacity, the supply curve."""
