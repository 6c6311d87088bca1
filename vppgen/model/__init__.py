"""From a case to sparse matrices, names and the patch map. The equations stand here, once."""
