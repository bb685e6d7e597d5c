"""Origins, scores and intervals."""
