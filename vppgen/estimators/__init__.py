"""Low quantiles of any function of standard normals. Nothing here knows about grids."""
