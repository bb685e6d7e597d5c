"""ARIMA from statsmodels, with its order chosen as Hyndman and Khandakar (2008) do."""

import math
import warnings
from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field
from scipy import signal
from statsmodels.tsa.seasonal import seasonal_decompose
from statsmodels.tsa.statespace.sarimax import SARIMAX
from statsmodels.tsa.stattools import kpss

from lagwise.arrays import Floats
from lagwise.errors import LagwiseError
from lagwise.models.comparison.series_model import SeasonalModel, Window, latest
from lagwise.options import Count, Whole

Terms = tuple[int, ...]
"""How many terms of each kind: AR, MA, seasonal AR, seasonal MA."""

Order = Annotated[
    Sequence[Whole], Field(min_length=3, max_length=3, description="[p, d, q], such as [2, 1, 1]")
]
_STRONG_SEASON = 0.64
_LONGEST_WITH_TERMS = 12
_MAX_TERMS = 5
_MAX_ITER = 50


class ARIMA(SeasonalModel):
    """Differences the load, then searches stepwise for the ARMA terms of least AIC.

    A strong season is differenced once: by default the longest, and `season=1` means none.
    The KPSS test decides on one ordinary difference. Seasons of up to 12 steps may also get a
    seasonal AR and MA term. At most `max_models` are fitted, on the last `window` differences.
    `order` fixes (p, d, q) instead.
    """

    order: Order | None = None
    season: Count | None = None
    window: Window = 2000
    max_models: Count = 15

    def _fit(self, history: pd.DataFrame) -> None:
        self.season_ = self.season or self._longest_season(len(history), cycles=3)
        self._require(history, 2 * self.season_)
        load = latest(history, max(self.window or len(history), 4 * self.season_))
        self.differences_ = [self.season_] if _is_seasonal(load, self.season_) else []
        if self.order is not None:
            self.differences_ += [1] * self.order[1]
        elif not _is_stationary(self._differenced(history)):
            self.differences_.append(1)

        changes = self._differenced(history)
        self.mean_ = 0.0 if self.differences_ else float(changes.mean())
        self.size_ = float(changes.std()) or 1.0
        changes = (changes - self.mean_) / self.size_
        if not np.ptp(changes):
            self.terms_: Terms = (0, 0, 0, 0)
            self.params_: Floats = np.ones(1)
            return
        fits = self._search(changes)
        self.terms_ = min(fits, key=lambda terms: fits[terms][0])
        aic, self.params_ = fits[self.terms_]
        if not math.isfinite(aic):
            raise LagwiseError("No ARIMA model could be fitted. Try a smaller model.params.order.")

    def _search(self, changes: Floats) -> dict[Terms, tuple[float, Floats]]:
        """The AIC and the parameters of each model tried."""
        if self.order is not None:
            terms = (self.order[0], self.order[2], 0, 0)
            return {terms: self._estimate(changes, terms)}
        seasonal = int(1 < self.season_ <= _LONGEST_WITH_TERMS)
        limits = (_MAX_TERMS, _MAX_TERMS, seasonal, seasonal)
        queue: list[Terms] = [(1, 0, 0, 0), (2, 2, 0, seasonal), (0, 1, 0, seasonal)]
        fits: dict[Terms, tuple[float, Floats]] = {}
        while queue and len(fits) < self.max_models:
            tried = queue.pop(0)
            fits[tried] = self._estimate(changes, tried)
            if not queue:
                best = min(fits, key=lambda terms: fits[terms][0])
                queue = [terms for terms in _neighbours(best, limits) if terms not in fits][:1]
        return fits

    def _estimate(self, changes: Floats, terms: Terms) -> tuple[float, Floats]:
        # A fit that stopped early is judged by its AIC.
        with warnings.catch_warnings(action="ignore"):
            try:
                model = self._model(changes, terms)
                params = model.fit(disp=False, maxiter=_MAX_ITER, return_params=True)
                # A likelihood of exactly zero is how a broken-down filter shows.
                likelihood = model.loglike(params) or math.nan
            except (np.linalg.LinAlgError, ValueError, IndexError):
                return math.inf, np.empty(0)
        aic = 2 * len(params) - 2 * likelihood
        return (aic if math.isfinite(aic) else math.inf), params

    def _model(self, changes: Floats, terms: Terms) -> Any:
        p, q, seasonal_p, seasonal_q = terms
        period = self.season_ if seasonal_p or seasonal_q else 0
        return SARIMAX(changes, order=(p, 0, q), seasonal_order=(seasonal_p, 0, seasonal_q, period))

    def _differenced(self, history: pd.DataFrame) -> Floats:
        values = latest(history, (self.window or len(history)) + sum(self.differences_))
        for lag in self.differences_:
            values = values[lag:] - values[:-lag]
        return values

    def _forecast(self, history: pd.DataFrame, future: pd.DataFrame) -> Floats:
        reach = sum(self.differences_)
        self._require(history, reach + 1)
        changes = (self._differenced(history) - self.mean_) / self.size_
        state = self._model(changes, self.terms_).filter(self.params_, cov_type="none")
        ahead = self.mean_ + self.size_ * state.forecast(len(future))
        # Differencing is undone here: a state with a week in it would be far too slow.
        polynomial = np.ones(1)
        for lag in self.differences_:
            polynomial = np.convolve(polynomial, np.r_[1, np.zeros(lag - 1), -1])
        past = signal.lfiltic([1], polynomial, latest(history, reach + 1)[::-1])
        return np.asarray(signal.lfilter([1], polynomial, ahead, zi=past)[0])


def _neighbours(terms: Terms, limits: Terms) -> list[Terms]:
    moves = np.vstack([np.eye(4, dtype=int)[::-1], [1, 1, 0, 0]])
    near = np.array(terms) + np.vstack([-moves, moves])
    return [tuple(row) for row in near[((near >= 0) & (near <= limits)).all(axis=1)].tolist()]


def _is_seasonal(load: Floats, season: int) -> bool:
    """Whether the season explains most of what the trend leaves (Wang, Smith and Hyndman 2006)."""
    if season == 1:
        return False
    parts = seasonal_decompose(load, period=season)
    left, detrended = np.nanvar(parts.resid), np.nanvar(parts.resid + parts.seasonal)
    return bool(left < (1 - _STRONG_SEASON) * detrended)


def _is_stationary(values: Floats) -> bool:
    if not np.ptp(values):
        return True
    # The test's table of p-values ends at 1% and 10%.
    with warnings.catch_warnings(action="ignore"):
        return bool(kpss(values, nlags="auto")[1] > 0.05)
