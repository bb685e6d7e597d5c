"""A model, a selector and a search from another package."""

import numpy as np

from lagwise.search.population import PopulationSampler
from lagwise.selection.base import Selector


class LeastSquares:
    def __init__(self, ridge=1.0):
        self.ridge = ridge

    def fit(self, X, y):
        self.weights = np.linalg.solve(X.T @ X + self.ridge * np.eye(X.shape[1]), X.T @ y)

    def predict(self, X):
        return X @ self.weights


class Steadiest(Selector):
    """Keeps the two lags that differ least from the load."""

    def _choose(self, candidates, y):
        scores = -np.abs(candidates.dense() - y[:, None]).mean(axis=0)
        return np.argsort(-scores)[:2], scores


class Midpoint(PopulationSampler):
    def evolve(self, dimensions, rng):
        while True:
            yield np.full((1, dimensions), 0.5)
