"""Servers, processes, and the workers that run many series."""
