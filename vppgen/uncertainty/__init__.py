"""From standard normals to samples, with one file per source of samples."""
