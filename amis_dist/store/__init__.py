"""A run on disk; docs/store-format.md specifies it.

What is exported here needs neither NumPy nor Zarr, so that `amis-dist status` starts at once.
"""

from amis_dist.store.live import read_origin, read_settings, read_status, request_size

__all__ = ["read_origin", "read_settings", "read_status", "request_size"]
