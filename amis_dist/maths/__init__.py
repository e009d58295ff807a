"""The mathematics: pure NumPy and SciPy, with no Dask and no I/O."""
