"""A simplex method for many small blocks with few linking rows, compiled by Numba."""
