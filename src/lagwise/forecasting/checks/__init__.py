"""The checks that every forecast passes: on its load, its covariates and its own numbers."""
