"""A market day: its plan, each block's offers under that, and their prices."""
