"""One series' whole run, and the chain of stages without Prefect."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from lagwise.cleaning.clean import clean
from lagwise.config.project import Config
from lagwise.errors import InputError
from lagwise.forecasting.forecaster import Forecaster
from lagwise.pipeline.backtest import Evaluation, evaluate
from lagwise.pipeline.fitting import fit_model
from lagwise.pipeline.problem import Problem, build_problem
from lagwise.pipeline.selection import Selection, select_inputs
from lagwise.pipeline.tuning import Tuning, tune
from lagwise.progress import Progress, silent
from lagwise.series import LoadSeries


@dataclass(frozen=True, eq=False)
class Run:
    """What each stage made of one series."""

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

    def forecast(self, at: object = None) -> pd.DataFrame:
        """The next forecast from the data that was trained on."""
        if self.model is None:
            raise InputError("A backtest keeps no model. Use lagwise.train to get one.")
        return self.model.forecast(self.series, at)

    def write(self, folder: str | Path) -> None:
        """Write forecasts.csv, lags.json, metrics.json and report.html into `folder`."""
        from lagwise.report.files import write_run

        write_run(self, Path(folder))

    def __repr__(self) -> str:
        return (
            f"<Run of {self.series.name!r}: MAE {self.metrics['mae']:.4g}, lags {self.lags[:12]}>"
        )


def run_series(
    series: LoadSeries, config: Config, *, fit: bool = False, progress: Progress = silent
) -> Run:
    """Clean, select, search and evaluate; with `fit`, also fit on all the data."""
    cleaned = clean(series, config)
    problem = build_problem(cleaned, config)
    selection = select_inputs(problem, progress=progress)
    tuning = tune(problem, selection, progress=progress)
    run = Run(problem, selection, tuning, evaluate(problem, tuning.design, progress=progress))
    if not fit:
        return run
    return replace(run, model=fit_model(cleaned, tuning.design, run.evaluation.record))
