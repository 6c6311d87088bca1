"""A simplex method for many small blocks that few rows couple, compiled by Numba."""
