"""Input selectors, in scikit-learn's style."""
