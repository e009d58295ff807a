"""Gets points evaluated: in this process (`inline`) or on Dask workers (`remote`)."""
