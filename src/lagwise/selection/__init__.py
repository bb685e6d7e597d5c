"""Input selectors, in scikit-learn's style."""

from lagwise.methods import SELECTORS

__all__ = ["SELECTORS"]
