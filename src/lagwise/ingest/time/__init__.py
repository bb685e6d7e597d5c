"""The time that each row of a table states."""
