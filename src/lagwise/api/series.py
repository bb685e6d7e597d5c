"""The chain on one series, with no server and no tracking. Only fetched weather is stored."""

import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from lagwise.config.loading import chosen_product, load_config, with_flags
from lagwise.config.project import Config
from lagwise.errors import InputError
from lagwise.ingest import Reading, read_frame, read_series
from lagwise.pipeline.chain import run_chain
from lagwise.pipeline.run import SeriesRun
from lagwise.progress import Progress, silent
from lagwise.report.export import write_files
from lagwise.report.files import RESULTS, pack
from lagwise.store.projects import Project
from lagwise.store.sources import protect_results
from lagwise.store.weather_feed import with_feed

Data: TypeAlias = pd.DataFrame | pd.Series | str | Path | Sequence[str | Path] | None
"""A frame, or one or more files; None for the sources that the config names."""


class Run(SeriesRun):
    """A backtest's results, and after `lagwise.train` its `model`."""

    def forecast(self, at: object = None) -> pd.DataFrame:
        """The next forecast from the data that was trained on; `lagwise.train` has the example.

        Args:
            at: The issue time; by default when the last load arrived.
        """
        if self.model is None:
            raise InputError("A backtest keeps no model. Use lagwise.train to get one.")
        return self.model.forecast(self.series, at)

    def write(self, folder: str | Path) -> None:
        """Write the report and the result files.

        Args:
            folder: Where they go. It is made if need be.

        >>> lagwise.backtest(load, **quick).write("results")
        >>> print(*sorted(os.listdir("results")))
        cleaning.csv forecasts.csv lags.csv lags.json metrics.json peaks.csv report.html
        """
        protect_results(self.problem.config, folder, *RESULTS)
        write_files(pack(self).by_name(), folder)


def backtest(
    data: Data = None,
    *,
    config: str | Path | None = None,
    settings: Mapping[str, Any] | None = None,
    progress: Progress = silent,
    **flags: Any,
) -> Run:
    """Clean one series, select its inputs, search, and test on its latest part.

    Args:
        data: A DataFrame or Series, or one or more files; None for the config's sources.
        config: A project file.
        settings: Any keys of the config, such as `{"search.trials": 10}`.
        progress: Called with the stage's name, the units done and the units in all.
        **flags: The command line's, such as `timezone="Asia/Seoul"` or `test_start=...`.

    >>> run = lagwise.backtest(load, test_start="2021-02-15", **quick)
    >>> run.metrics["mape"] < run.metrics["baselines"]["yesterday"]["mape"]
    True
    """
    return _run(data, config, settings, flags, progress, fit=False)


def train(
    data: Data = None,
    *,
    config: str | Path | None = None,
    settings: Mapping[str, Any] | None = None,
    progress: Progress = silent,
    **flags: Any,
) -> Run:
    """`backtest`, and then a fit on all the data, which the result holds as `model`.

    Args:
        data, config, settings, progress, **flags: As for `backtest`.

    >>> lagwise.train(load, **quick).forecast()["time"].dt.strftime("%a %H:%M").tolist()
    ['Sun 00:00', 'Sun 06:00', 'Sun 12:00', 'Sun 18:00']
    """
    return _run(data, config, settings, flags, progress, fit=True)


def configured(
    data: Data, path: str | Path | None, overrides: dict[str, Any]
) -> tuple[Config, Project]:
    """The config whose sources are `data`, unless that is a frame."""
    if data is not None and not isinstance(data, pd.DataFrame | pd.Series):
        files = [data] if isinstance(data, str | Path) else data
        overrides = overrides | {"data.sources": [os.fspath(file) for file in files]}
    config = load_config(Path(path) if path else None, overrides)
    project = Project(config_file=str(path) if path else None, settings=overrides)
    return chosen_product(config, overrides), project


def read(data: Data, config: Config) -> Reading:
    if isinstance(data, pd.Series):
        data = data.to_frame(data.name or "load")
    is_frame = isinstance(data, pd.DataFrame)
    return read_frame(data, config.reading) if is_frame else read_series(config.reading)


def _run(
    data: Data,
    path: str | Path | None,
    settings: Mapping[str, Any] | None,
    flags: Mapping[str, Any],
    progress: Progress,
    *,
    fit: bool,
) -> Run:
    config, project = configured(data, path, with_flags(settings, flags))
    project.one_product(config)
    reading = read(data, config)
    if len(reading.series) == 1:
        reading = with_feed(reading, config)
    for doubt in reading.warnings:
        warnings.warn(doubt, stacklevel=3)
    if len(reading.series) > 1:
        raise InputError(
            f"The data holds {len(reading.series)} series, and this function takes one. Choose it "
            f"with target= or settings={{'data.series': {reading.series[0].name!r}}}; the command "
            "line runs them all."
        )
    config = config.model_copy(update={"data": reading.config})
    return Run(**vars(run_chain(reading.series[0], config, progress=progress, fit=fit)))
