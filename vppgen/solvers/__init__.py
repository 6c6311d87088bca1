"""Solving compiled programs. Nothing here knows about devices."""
