"""Several cases as one pool."""
