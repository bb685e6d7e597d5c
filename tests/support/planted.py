"""Generated series whose true lags are known."""

import numpy as np
from scipy.signal import lfilter

from lagwise.features.lagmatrix import LagMatrix


def planted(weights, *, rows=600, lags=30, seed=0, level=1000.0):
    """Candidates 1 to `lags`, and targets, of an autoregression with `weights` by lag."""
    poles = np.zeros(max(weights) + 1)
    poles[0] = 1
    poles[list(weights)] = -np.array(list(weights.values()))
    noise = np.random.default_rng(seed).normal(size=rows + lags + 500)
    values = level + 50 * lfilter([1.0], poles, noise)[500:]
    targets = np.arange(lags, len(values))
    return LagMatrix(values, targets, np.arange(1, lags + 1)), values[targets]


def with_covariates(matrix, **columns):
    extra = np.column_stack(list(columns.values()))
    return LagMatrix(matrix.values, matrix.rows, matrix.lags, extra, list(columns))


def chosen(selector):
    """The names of the chosen columns, in order."""
    return selector.feature_names_in_[selector.order_].tolist()
