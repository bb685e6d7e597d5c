"""Recursive forecasts on the papers' own terms: one array, no cleaning and no clock."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.model_selection import ParameterGrid

from lagwise.arrays import Floats, Ints
from lagwise.evaluation.metrics import mape
from lagwise.features.lagmatrix import LagMatrix
from lagwise.features.scaling import ScalingKind, fit_scaling


@dataclass(frozen=True)
class Inputs:
    """A series, some of its lags, and covariates with a row for each of its positions."""

    values: Floats
    lags: Ints
    covariates: Floats

    @classmethod
    def of(cls, values: Floats, lags: Any, covariates: Floats | None = None) -> "Inputs":
        none = np.empty((len(values), 0))
        return cls(values, np.asarray(lags), none if covariates is None else covariates)

    def at(self, rows: Ints) -> tuple[LagMatrix, Floats]:
        """The inputs and the targets of `rows`."""
        names = [f"covariate_{number}" for number in range(self.covariates.shape[1])]
        matrix = LagMatrix(self.values, rows, self.lags, self.covariates[rows], names)
        return matrix, self.values[rows]

    def take(self, columns: Ints) -> "Inputs":
        """The inputs that a selector chose."""
        columns, count = np.sort(columns), len(self.lags)
        covariates = self.covariates[:, columns[columns >= count] - count]
        return Inputs(self.values, self.lags[columns[columns < count]], covariates)


class Autoregression:
    """`model` fitted on `rows`, with one scale for the target and its lags."""

    def __init__(self, model: Any, inputs: Inputs, rows: Ints, scaling: ScalingKind) -> None:
        self.inputs = inputs
        self.scaling = fit_scaling(scaling, inputs.values[rows])
        self.scaled = Inputs(self.scaling.apply(inputs.values), inputs.lags, inputs.covariates)
        matrix, y = self.scaled.at(rows)
        self.model = model.fit(np.asarray(matrix), y)

    def forecast(self, period: Ints, horizon: int) -> Floats:
        """The consecutive positions `period`, forecast `horizon` steps at a time."""
        lags, predict = self.inputs.lags, getattr(self.model, "predict_fast", self.model.predict)
        reach = int(lags.max())
        # The last block may run past the period; its overhang is dropped.
        positions = np.minimum(period[::horizon, None] + np.arange(-reach, horizon), period[-1])
        path = self.scaled.values[positions]
        path[:, reach:] = np.nan
        for now in range(reach, reach + horizon):
            known = self.inputs.covariates[positions[:, now]]
            path[:, now] = predict(np.column_stack([path[:, now - lags], known]))
        return self.scaling.invert(path[:, reach:].ravel()[: len(period)])

    def mape(self, period: Ints, horizon: int) -> float:
        """The error over `period`; infinite for a forecast that diverges."""
        with np.errstate(over="ignore", invalid="ignore"):
            forecast = self.forecast(period, horizon)
        error = mape(self.inputs.values[period], forecast) if np.isfinite(forecast).all() else None
        return np.inf if error is None else error


def best_of(grid: Mapping[str, Sequence[Any]], error: Callable[..., float]) -> dict[str, Any]:
    """The setting in `grid` with the least `error(**setting)`."""
    settings: list[dict[str, Any]] = list(ParameterGrid(dict(grid)))
    return settings[0] if len(settings) == 1 else min(settings, key=lambda each: error(**each))
