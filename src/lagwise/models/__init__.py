"""Support vector regressions, in scikit-learn's style."""
