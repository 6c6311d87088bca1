"""The one reader of CSV, Excel and HDF5 tables, and of the numbers and times in their cells."""
