"""The plant's equations: a case becomes a program."""
