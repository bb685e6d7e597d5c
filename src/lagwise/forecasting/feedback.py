"""Error feedback: a model's errors persist for days, so part of the next one can be foreseen."""

import numpy as np

from lagwise.arrays import Floats, Ints

SIGNALS = 5
RECENT = 80
"""Forecasts whose errors make the signals."""
HALF_LIVES = (0.3, 4.0, 20.0)
"""In forecasts: nearly the last error alone, the last few, and the last month or so."""
PRIOR = np.array([0.05, 0.15, 0.1, 0.0, 0.0])
PRIOR_FORECASTS = 40
"""The prior weights count as much as this many forecasts."""
CLIP = 3.0
"""An error counts up to this many usual sizes: one odd day must not tilt the next week."""


def error_signals(errors: Floats, age: Ints, size: Floats) -> Floats:
    """By lead: three fading means of its errors, its error a week ago, and the freshest errors.

    `errors` has a row for each past forecast, and NaN for what has not arrived. `age` counts the
    steps from each error's time to the cutoff.
    """
    signals = np.zeros((errors.shape[1], SIGNALS))
    if np.isnan(size).any():
        return signals
    recent, age = np.clip(errors[-RECENT:], -CLIP * size, CLIP * size), age[-RECENT:]
    seen, values = ~np.isnan(recent), np.nan_to_num(recent)
    fading = 0.5 ** (np.arange(len(recent))[::-1] / np.array(HALF_LIVES)[:, None])
    signals[:, :3] = (fading @ values / np.maximum(fading @ seen, 1e-6)).T
    if len(recent) >= 7:
        signals[:, 3] = values[-7]
    freshness = seen * 0.5 ** np.clip(4 * age / errors.shape[1], 0, 60)
    signals[:, 4] = size * np.sum(freshness * values / size) / max(freshness.sum(), 1e-6)
    return signals


def feedback_weights(signals: Floats, errors: Floats, size: Floats) -> Floats:
    """The mix of signals that best foretold past errors: a ridge regression towards `PRIOR`."""
    seen = ~np.isnan(errors)
    if np.isnan(size).any() or not seen.any():
        return np.zeros(SIGNALS)
    X = (signals * (seen / size)[:, :, None]).reshape(-1, SIGNALS)
    y = np.clip(np.nan_to_num(errors) / size, -CLIP, CLIP).ravel()
    # In units of the usual size, a signal's square is about a half.
    strength = 0.5 * PRIOR_FORECASTS * errors.shape[1]
    return np.asarray(
        np.linalg.solve(X.T @ X + strength * np.eye(SIGNALS), X.T @ y + strength * PRIOR)
    )
