"""The case format: its fields, its rules and its readers."""
