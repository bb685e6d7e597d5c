"""Reads load files as they come."""
