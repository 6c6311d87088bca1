"""From standard normals to samples, through declared errors and past days."""
