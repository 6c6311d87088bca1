"""Files that hold compiled problems."""
