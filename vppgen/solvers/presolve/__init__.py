"""From the compiled program to a smaller one with the same optimum."""
