"""Hong's (2010) vanilla benchmark: a regression on the calendar and the temperature."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.linear_model import Ridge

from lagwise.arrays import Floats, Ints
from lagwise.models.comparison.series_model import SeriesModel, Window

_YEAR = pd.Timedelta(days=365)
_DAY = pd.Timedelta(days=1)
# Enough to settle the collinear dummies and tame a cubic fitted to a few days.
_RIDGE = 0.1


class Vanilla(SeriesModel):
    """trend + month + weekday × slot + (month + hour) × (T, T², T³). It reads no lagged load.

    It trains on the last three years, or `window` readings. The trend needs over a year of
    history, and a month not seen in training stands in as the nearest one seen. Where the
    temperature is missing, the same regression without it gives the forecast.
    """

    window: Window = None

    @staticmethod
    def needs_temperature() -> bool:
        return True

    def _fit(self, history: pd.DataFrame) -> None:
        recent = history[history.index > history.index[-1] - 3 * _YEAR]
        rows = history.iloc[-self.window :] if self.window else recent
        times = rows.index
        self.start_, self.step_ = times[0], times[1] - times[0]
        self.has_trend_ = bool(times[-1] - times[0] > _YEAR)
        self.level_ = float(rows["load"].mean())
        self.calendar_ = self._regress(rows, weather=False)

        measured = rows[np.isfinite(_temperature(rows))]
        self.weather_ = None
        if 2 * len(measured) >= len(rows) and np.ptp(degrees := _temperature(measured)):
            self.centre_, self.size_ = float(degrees.mean()), float(degrees.std())
            self.weather_ = self._regress(measured, weather=True)

    def _regress(self, rows: pd.DataFrame, *, weather: bool) -> tuple[Ints, Floats]:
        """The month that stands in for each month, and the coefficients."""
        seen = np.unique(rows.index.month) - 1
        apart = np.abs((np.arange(12)[:, None] - seen + 6) % 12 - 6)
        months = seen[apart.argmin(axis=1)]
        ridge = Ridge(_RIDGE, fit_intercept=False, solver="cholesky")
        ridge.fit(self._design(rows, months, weather=weather), rows["load"] - self.level_)
        return months, ridge.coef_

    def _design(self, rows: pd.DataFrame, months: Ints, *, weather: bool) -> Any:
        times = rows.index
        month = _dummies(months[times.month - 1], 12)
        years = np.asarray((times - self.start_) / _YEAR) * self.has_trend_
        blocks = [sparse.csr_array(years[:, None]), month]
        if self.step_ <= _DAY:
            slots = _DAY // self.step_
            slot = np.minimum((times - times.normalize()) // self.step_, slots - 1)
            blocks.append(_dummies(np.asarray(times.day_of_week * slots + slot), 7 * slots))
        if weather:
            degrees = (_temperature(rows)[:, None] - self.centre_) / self.size_
            groups = (month, _dummies(np.asarray(times.hour), 24))
            blocks += [group * degrees**power for group in groups for power in (1, 2, 3)]
        return sparse.hstack(blocks, format="csr")

    def _forecast(self, history: pd.DataFrame, future: pd.DataFrame) -> Floats:
        months, coefficients = self.calendar_
        forecast = self._design(future, months, weather=False) @ coefficients
        known = np.isfinite(_temperature(future))
        if self.weather_ is not None and known.any():
            months, coefficients = self.weather_
            forecast[known] = self._design(future[known], months, weather=True) @ coefficients
        return np.asarray(forecast + self.level_)


def _temperature(rows: pd.DataFrame) -> Floats:
    return np.asarray(rows.reindex(columns=["temperature"])["temperature"], dtype=float)


def _dummies(codes: Ints, count: int) -> Any:
    return sparse.eye_array(count, format="csr")[codes]
