"""Support vector regressions, in scikit-learn's style."""

from lagwise.methods import MODELS

__all__ = ["MODELS"]
