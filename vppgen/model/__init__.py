"""The plant's equations: a case becomes a program.

Numbers in brackets are those of the equations in arXiv:2510.04815.
"""
