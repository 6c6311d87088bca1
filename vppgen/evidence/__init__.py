"""Trying an offer: on fresh samples, and on the real grid."""
