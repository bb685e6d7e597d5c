"""Finds and mends readings that a model should not learn from."""
