"""The largest inputs that vppgen takes, all well above real use. The manual lists them."""

FILE_BYTES = 200_000_000
"""Of one file, also once it is unpacked."""
NESTING = 20
CELLS = 20_000_000
"""Of one table file, or of all datasets of an HDF5 case."""
ROWS = 200_000
"""Of one table, so also of buses."""
PROFILE_VALUES = 2_000_000
SIGNAL_VALUES = 70_000_000
"""Of a frequency or another signal, in the days that are read."""
SIGNAL_BYTES = 20_000_000_000
"""Of its text, once it is unpacked."""
STEPS = 10_000
MATRIX_ROWS = 20_000_000
SCENARIO_NONZEROS = 20_000_000
"""Of a two-stage problem."""
SAMPLED_NUMBERS = 200_000_000
"""Samples times the numbers that each holds."""
