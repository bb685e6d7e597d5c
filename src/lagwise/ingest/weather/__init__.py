"""Weather from beside the load: from tables and from services, on the grid of each series."""
