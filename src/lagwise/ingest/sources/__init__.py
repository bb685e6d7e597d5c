"""From paths, URLs, archives and queries to bytes and rows."""
