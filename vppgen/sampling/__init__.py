"""Forecast errors and quantile estimators. Nothing here knows about grids."""
