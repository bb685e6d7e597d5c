"""The time that each row of a table states, and the clock that it is on."""
