"""Other tools' grids and devices, as cases."""
