"""Map a question over samples: routes, workers, checkpoints and progress."""
