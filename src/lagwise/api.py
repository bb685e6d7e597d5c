"""The Python API: the same jobs as the command line, with no server and no tracking."""

import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from lagwise.config.loading import SHORTCUTS, load_config
from lagwise.errors import InputError, suggest
from lagwise.ingest import read_frame, read_series
from lagwise.pipeline.run import Run, run_series
from lagwise.progress import Progress, silent

Data: TypeAlias = pd.DataFrame | pd.Series | str | Path | Sequence[str | Path] | None
"""A frame, or one or more files; None for the sources that the config names."""


def backtest(
    data: Data = None,
    *,
    config: str | Path | None = None,
    settings: Mapping[str, Any] | None = None,
    progress: Progress = silent,
    **flags: Any,
) -> Run:
    """Clean one series, select its inputs, search, and test on its latest part.

    `flags` are the command line's: `timezone="Asia/Seoul"`, `country="KR"`, `test_start=...`.
    `settings` takes any key of the config, such as `{"search.trials": 10}`, and `config` a file.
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
    """`backtest`, and then a fit on all the data, which the result holds as `model`."""
    return _run(data, config, settings, flags, progress, fit=True)


def _run(
    data: Data,
    path: str | Path | None,
    settings: Mapping[str, Any] | None,
    flags: Mapping[str, Any],
    progress: Progress,
    *,
    fit: bool,
) -> Run:
    overrides = dict(settings or {})
    for flag, value in flags.items():
        if flag not in SHORTCUTS:
            raise InputError(f"There is no option {flag!r}. {suggest(flag, SHORTCUTS)}")
        if value is not None:
            overrides[SHORTCUTS[flag]] = os.fspath(value) if isinstance(value, Path) else value
    if isinstance(data, pd.Series):
        data = data.to_frame(data.name or "load")
    if data is not None and not isinstance(data, pd.DataFrame):
        files = [data] if isinstance(data, str | Path) else data
        overrides["data.sources"] = [os.fspath(file) for file in files]
    config = load_config(Path(path) if path else None, overrides)
    is_frame = isinstance(data, pd.DataFrame)
    reading = read_frame(data, config.data) if is_frame else read_series(config.data)
    for doubt in reading.warnings:
        warnings.warn(doubt, stacklevel=3)
    if len(reading.series) > 1:
        raise InputError(
            f"The data holds {len(reading.series)} series, and this function takes one. Choose it "
            f"with target= or settings={{'data.series': {reading.series[0].name!r}}}; the command "
            "line runs them all."
        )
    config = config.model_copy(update={"data": reading.config})
    return run_series(reading.series[0], config, fit=fit, progress=progress)
