"""Models to compare with: regressors on the recipe's inputs, and models of the series alone."""

from lagwise.methods import REGRESSORS, SERIES_MODELS

__all__ = ["REGRESSORS", "SERIES_MODELS"]
