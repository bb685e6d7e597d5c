"""Scores of a forecast against what was measured.

An error is actual minus forecast, so a positive bias means that the forecast was too low.
A point whose actual or forecast is missing is left out of every metric. A metric that is
undefined on the points that remain is None, never infinite or NaN.
"""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from lagwise.arrays import Bools, Floats
from lagwise.errors import InputError

Metric = Callable[[ArrayLike, ArrayLike], float | None]

METRICS: dict[str, Metric] = {}
"""Each metric that needs only the actuals and the forecast, by name."""

# An actual this small beside the mean size is a zero with rounding noise on it.
_ZERO = 1e-9
_USAGE = """{}

Args:
    actual, forecast: The measured load and its forecast, of one shape.

>>> round({}([100, 200], [110, 180]), 4)
{}
"""


def _pairs(actual: ArrayLike, forecast: ArrayLike) -> tuple[Floats, Floats]:
    a, f = np.asarray(actual, dtype=float), np.asarray(forecast, dtype=float)
    if a.shape != f.shape:
        raise InputError(f"The actuals have shape {a.shape}, but the forecast has {f.shape}.")
    known = np.isfinite(a) & np.isfinite(f)
    return a[known], f[known]


def _defined(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _metric(example: float) -> Callable[[Callable[[Floats, Floats], float]], Metric]:
    """Register a formula, which sees only known points and may divide by zero.

    `example` is its value in the doctest of `_USAGE`.
    """

    def register(formula: Callable[[Floats, Floats], float]) -> Metric:
        @functools.wraps(formula, assigned=("__module__", "__name__", "__qualname__"))
        def metric(actual: ArrayLike, forecast: ArrayLike) -> float | None:
            a, f = _pairs(actual, forecast)
            with np.errstate(all="ignore"):
                return _defined(formula(a, f)) if len(a) else None

        metric.__doc__ = _USAGE.format(formula.__doc__, formula.__name__, example)
        METRICS[formula.__name__] = metric
        return metric

    return register


def _mean(values: Floats) -> np.float64:
    return np.float64(values.mean() if len(values) else np.nan)


def _rms(values: Floats) -> np.float64:
    return np.float64(np.sqrt(_mean(values**2)))


def _nonzero(actual: Floats) -> Bools:
    return np.abs(actual) > _ZERO * _mean(np.abs(actual))


def _loggable(actual: Floats, forecast: Floats) -> Bools:
    return (actual >= 0) & (forecast >= 0)


def _relative(actual: Floats, forecast: Floats) -> Floats:
    """Errors over the size of the actual, without the points where that is zero."""
    keep = _nonzero(actual)
    return (actual - forecast)[keep] / np.abs(actual[keep])


def _log_errors(actual: Floats, forecast: Floats) -> Floats:
    keep = _loggable(actual, forecast)
    return np.log1p(actual[keep]) - np.log1p(forecast[keep])


def _spread(actual: Floats) -> np.float64:
    """The sum of squares about the mean; exactly zero for a constant."""
    return np.float64(np.sum((actual - actual.mean()) ** 2) if np.ptp(actual) else 0)


@_metric(10.0)
def mape(actual: Floats, forecast: Floats) -> float:
    """Mean absolute percentage error, over the points whose actual is not zero."""
    return 100 * _mean(np.abs(_relative(actual, forecast)))


@_metric(10.0251)
def smape(actual: Floats, forecast: Floats) -> float:
    """Symmetric MAPE, from 0 to 200 percent. A zero forecast of a zero is no error."""
    size = (np.abs(actual) + np.abs(forecast)) / 2
    return 100 * _mean(np.abs(actual - forecast) / np.where(size > 0, size, 1))


@_metric(10.0)
def wape(actual: Floats, forecast: Floats) -> float:
    """The sum of absolute errors as a percentage of the sum of absolute actuals."""
    return 100 * _mean(np.abs(actual - forecast)) / _mean(np.abs(actual))


@_metric(15.0)
def mae(actual: Floats, forecast: Floats) -> float:
    """Mean absolute error."""
    return _mean(np.abs(actual - forecast))


@_metric(15.0)
def medae(actual: Floats, forecast: Floats) -> float:
    """Median absolute error."""
    return float(np.median(np.abs(actual - forecast)))


@_metric(20.0)
def mme(actual: Floats, forecast: Floats) -> float:
    """The largest absolute error (Yu, Park and Kim 2018, eq. A7)."""
    return float(np.max(np.abs(actual - forecast)))


@_metric(250.0)
def mse(actual: Floats, forecast: Floats) -> float:
    """Mean squared error."""
    return _mean((actual - forecast) ** 2)


@_metric(15.8114)
def rmse(actual: Floats, forecast: Floats) -> float:
    """Root mean squared error."""
    return _rms(actual - forecast)


@_metric(0.1581)
def nrmse(actual: Floats, forecast: Floats) -> float:
    """RMSE over the range of the actuals."""
    return _rms(actual - forecast) / float(np.ptp(actual))


@_metric(0.05)
def nmse(actual: Floats, forecast: Floats) -> float:
    """MSE over the sample variance of the actuals (Yu, Park and Kim 2018, eq. A5)."""
    return _mean((actual - forecast) ** 2) * (len(actual) - 1) / _spread(actual)


@_metric(0.0997)
def maape(actual: Floats, forecast: Floats) -> float:
    """Mean arctangent absolute percentage error, in radians from 0 to π/2; zeros count."""
    return _mean(np.arctan2(np.abs(actual - forecast), np.abs(actual)))


@_metric(0.0)
def mpe(actual: Floats, forecast: Floats) -> float:
    """Mean percentage error; positive if the forecast is too low, also for negative load."""
    return 100 * _mean(_relative(actual, forecast))


@_metric(5.0)
def ae(actual: Floats, forecast: Floats) -> float:
    """Average error, with its sign."""
    return _mean(actual - forecast)


@_metric(0.1)
def are(actual: Floats, forecast: Floats) -> float:
    """Average absolute relative error: MAPE as a fraction."""
    return _mean(np.abs(_relative(actual, forecast)))


@_metric(0.0099)
def msle(actual: Floats, forecast: Floats) -> float:
    """Mean squared error of log(1 + load), over the points where neither value is negative."""
    return _mean(_log_errors(actual, forecast) ** 2)


@_metric(0.0997)
def rmsle(actual: Floats, forecast: Floats) -> float:
    """The root of MSLE."""
    return _rms(_log_errors(actual, forecast))


@_metric(10.0)
def rmspe(actual: Floats, forecast: Floats) -> float:
    """Root mean squared percentage error, over the points whose actual is not zero."""
    return 100 * _rms(_relative(actual, forecast))


@_metric(10.0)
def rep(actual: Floats, forecast: Floats) -> float:
    """Relative error percentage (Yu, Park and Kim 2018, eq. A6): U2 in percent."""
    return 100 * _rms(actual - forecast) / _rms(actual)


@_metric(21.2132)
def std(actual: Floats, forecast: Floats) -> float:
    """Sample standard deviation of the errors (Che, Xian and Zhang 2021, eq. 22)."""
    return float(np.sqrt(_spread(actual - forecast) / (len(actual) - 1)))


@_metric(3.3333)
def percent_bias(actual: Floats, forecast: Floats) -> float:
    """The sum of errors as a percentage of the sum of absolute actuals."""
    return 100 * _mean(actual - forecast) / _mean(np.abs(actual))


@_metric(0.9)
def r2(actual: Floats, forecast: Floats) -> float:
    """Coefficient of determination; 1 is perfect."""
    return 1 - len(actual) * _mean((actual - forecast) ** 2) / _spread(actual)


@_metric(0.9655)
def index_of_agreement(actual: Floats, forecast: Floats) -> float:
    """Willmott's (1981) index, from 0 to 1; 1 is perfect."""
    reach = np.abs(forecast - actual.mean()) + np.abs(actual - actual.mean())
    return 1 - _mean((actual - forecast) ** 2) / _mean(reach**2)


@_metric(0.0515)
def u1(actual: Floats, forecast: Floats) -> float:
    """Theil's inequality coefficient (TIC), from 0 to 1."""
    return _rms(actual - forecast) / (_rms(actual) + _rms(forecast))


@_metric(0.1)
def u2(actual: Floats, forecast: Floats) -> float:
    """Theil's U2: RMSE over the root mean square of the actuals."""
    return _rms(actual - forecast) / _rms(actual)


@_metric(0.3333)
def tracking_signal(actual: Floats, forecast: Floats) -> float:
    """The sum of errors over the sum of their sizes (Hnin and Jeenanunta 2019, eq. 12)."""
    return _mean(actual - forecast) / (_mean(np.abs(actual - forecast)) or 1.0)


def mase(
    actual: ArrayLike, forecast: ArrayLike, *, history: ArrayLike, season: int = 1
) -> float | None:
    """MAE over that of repeating the value `season` steps earlier, in `history`.

    Args:
        history: The training load on its regular grid, with NaN in its gaps.
        season: The length of the cycle, in steps.

    >>> mase([100, 200], [110, 180], history=[100, 130, 160])
    0.5
    """
    if season < 1:
        raise InputError(f"MASE needs a season of at least one step, not {season}.")
    past = np.asarray(history, dtype=float)
    error, scale = mae(actual, forecast), mae(past[season:], past[:-season])
    return None if error is None or not scale else _defined(error / scale)


def pinball(
    actual: ArrayLike, quantile_forecasts: ArrayLike, levels: Sequence[float]
) -> float | None:
    """Mean pinball loss.

    Args:
        quantile_forecasts: A row for each point of `actual`, and a column for each of `levels`.

    >>> pinball([100], [[80, 140]], [0.25, 0.75])
    7.5
    """
    a, taus = np.asarray(actual, dtype=float), np.asarray(levels, dtype=float)
    quantiles = np.asarray(quantile_forecasts, dtype=float)
    if quantiles.ndim == 1:
        quantiles = quantiles[:, None]
    if quantiles.shape != (len(a), len(taus)):
        raise InputError(
            f"{len(a)} actuals and {len(taus)} levels need quantiles of shape "
            f"{(len(a), len(taus))}, not {quantiles.shape}."
        )
    if not ((taus > 0) & (taus < 1)).all():
        raise InputError(f"Quantile levels lie between 0 and 1; got {taus.tolist()}.")
    known = np.isfinite(a) & np.isfinite(quantiles).all(axis=1)
    errors = a[known, None] - quantiles[known]
    return _defined(_mean(np.maximum(taus * errors, (taus - 1) * errors).ravel()))


def coverage(actual: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> float | None:
    """The percentage of actuals within an interval.

    Args:
        lower, upper: Its ends at each point of `actual`, both included.

    >>> coverage([100, 200], [90, 90], [150, 150])
    50.0
    """
    a, low, high = np.broadcast_arrays(*(np.asarray(x, float) for x in (actual, lower, upper)))
    known = np.isfinite(a) & ~np.isnan(low) & ~np.isnan(high)
    return _defined(100 * _mean(((low <= a) & (a <= high))[known].astype(float)))


def score(
    actual: ArrayLike, forecast: ArrayLike, *, history: ArrayLike | None = None, season: int = 1
) -> dict[str, float | None]:
    """Every metric by name, and four counts.

    `points` were scored. `missing_points` lacked an actual or a forecast. `zero_points` are
    left out of MAPE, MPE, ARE and RMSPE, and `negative_points` out of MSLE and RMSLE.

    Args:
        history, season: As for `mase`, which is None without them.

    >>> score([100, 0], [110, 5])["zero_points"]
    1
    """
    a, f = _pairs(actual, forecast)
    return {
        **{name: metric(a, f) for name, metric in METRICS.items()},
        "mase": None if history is None else mase(a, f, history=history, season=season),
        "points": len(a),
        "missing_points": int(np.size(np.asarray(actual))) - len(a),
        "zero_points": int(np.sum(~_nonzero(a))),
        "negative_points": int(np.sum(~_loggable(a, f))),
    }
