"""What one series' forecast owes to others: totals that add up, and a start for a new series."""
