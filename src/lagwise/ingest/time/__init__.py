"""From stamps and local clocks to a regular grid in UTC."""
