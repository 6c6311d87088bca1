"""Other solvers' work: collecting batches, and comparing solvers."""
