"""What the chain made of one series."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from lagwise.forecasting.forecaster import Forecaster
from lagwise.pipeline.backtest import Evaluation
from lagwise.pipeline.lag_matrix import Problem
from lagwise.pipeline.selection import Selection
from lagwise.pipeline.tuning import Tuning
from lagwise.series import LoadSeries


@dataclass(frozen=True, eq=False)
class SeriesRun:
    problem: Problem
    selection: Selection
    tuning: Tuning
    evaluation: Evaluation
    model: Forecaster | None = None

    @property
    def series(self) -> LoadSeries:
        return self.problem.cleaned.series

    @property
    def metrics(self) -> dict[str, Any]:
        return self.evaluation.metrics

    @property
    def forecasts(self) -> pd.DataFrame:
        """The backtest's forecasts, with the columns of forecasts.csv."""
        return self.evaluation.forecasts

    @property
    def lags(self) -> list[int]:
        return self.selection.lags

    @property
    def inputs(self) -> list[str]:
        return list(self.selection.inputs)

    @property
    def params(self) -> dict[str, Any]:
        """The model's hyperparameters, as searched."""
        return self.tuning.design.model_params

    @property
    def changes(self) -> pd.DataFrame:
        """What cleaning changed, and why."""
        changes = self.problem.cleaned.changes
        return changes.assign(time=changes["time"].dt.tz_convert(self.series.timezone))

    @property
    def notes(self) -> tuple[str, ...]:
        return (*self.selection.notes, *self.evaluation.notes)

    def __repr__(self) -> str:
        return (
            f"<Run of {self.series.name!r}: MAE {self.metrics['mae']:.4g}, lags {self.lags[:12]}>"
        )
