"""Which column is the load, a covariate, or the name of a series."""
