"""The case format: its fields, its rules, the markets' presets and its timeline. Reads no file."""
