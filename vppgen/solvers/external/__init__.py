"""Solvers that get the whole exported problem. Nothing that they say is believed unchecked."""
