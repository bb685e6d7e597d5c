"""From rows with stamps to values on a regular grid in UTC."""
