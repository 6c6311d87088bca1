"""Running chunks of work here, on local processes or on a cluster, and saving those finished."""
