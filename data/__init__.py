"""The sample series."""
