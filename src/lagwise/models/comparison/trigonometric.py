"""TBATS (De Livera, Hyndman and Snyder 2011), from the tbats package."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from lagwise.arrays import Floats
from lagwise.errors import InputError, LagwiseError
from lagwise.models.comparison.regressor import from_extra
from lagwise.models.comparison.series_model import SeasonalModel, Window, latest
from lagwise.options import Count, Flag

with from_extra("baselines"):
    import tbats
    from tbats.tbats import Context, HarmonicsChoosingStrategy

_CYCLES = 4
_LEAST_WINDOW = 500


class TBATS(SeasonalModel):
    """Smoothing of a level and of trigonometric seasons, with ARMA errors.

    The package's own choice of structure takes many minutes on half-hourly data, so it runs
    only with `auto=True`. Otherwise each season has up to `harmonics` terms, the errors are
    AR(2), and there is no trend or Box-Cox transform. It fits the last `window` readings: by
    default 4 of the longest season, and at least 500.
    """

    harmonics: Count = 10
    auto: Flag = False
    window: Window = None

    def _fit(self, history: pd.DataFrame) -> None:
        readings = min(len(history), self.window or len(history))
        seasons = sorted(season for season in self.seasons if 1 < season <= readings / 2)
        load = latest(history, self.window or max(_CYCLES * max(seasons, default=1), _LEAST_WINDOW))
        self.size_ = float(np.abs(load).mean()) or 1.0
        with warnings.catch_warnings(action="ignore"):
            model = self._estimate(load / self.size_, seasons)
        if not model.is_fitted:
            raise LagwiseError("TBATS could not be fitted. Try fewer model.params.harmonics.")
        self.end_, self.params_ = history.index[-1], model.params.with_x0(model.x_last)

    def _estimate(self, load: Floats, seasons: list[int]) -> Any:
        context = _context()
        if self.auto or not np.ptp(load):
            return tbats.TBATS(seasonal_periods=seasons, n_jobs=1, context=context).fit(load)
        # More terms than these would repeat those of a shorter season.
        most = HarmonicsChoosingStrategy.calculate_max(np.array(seasons, dtype=float))
        components = context.create_components(
            seasonal_periods=seasons, seasonal_harmonics=np.minimum(most, self.harmonics)
        )
        return context.create_case(components).fit_case(load, components.with_arma(2, 0))

    def _forecast(self, history: pd.DataFrame, future: pd.DataFrame) -> Floats:
        if self.end_ not in history.index:
            raise InputError(
                f"TBATS was fitted up to {self.end_}, and can only go on from there. The history "
                f"runs from {history.index[0]} to {history.index[-1]}. Train it again."
            )
        since = np.asarray(history["load"][history.index > self.end_], dtype=float)
        model = _context().create_model(self.params_)
        if len(since):
            model.fit(since / self.size_)  # With the parameters given, this only moves the state.
        else:
            model.x_last, model.is_fitted = self.params_.x0, True
        return np.asarray(self.size_ * model.forecast(len(future)))


def _context() -> Any:
    return Context(show_warnings=False, n_jobs=1)
