"""Spans of time, grids and the local clock."""
