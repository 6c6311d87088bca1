"""Files into a case: cells, times, tables, logs, results, a state, and other tools' grids."""
