"""Reading load files as operators publish them and as people save them."""

from lagwise.ingest.findings import Finding
from lagwise.ingest.reading import Reading, read_frame, read_series

__all__ = ["Finding", "Reading", "read_frame", "read_series"]
