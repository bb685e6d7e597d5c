"""One series' part of a training: what a worker gets, and what it sends back.

Neither needs the workspace, so the worker may be on another machine.
"""

import pickle
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from lagwise.clock.grid import Span
from lagwise.config.project import Config
from lagwise.evaluation.validation import TEST, Period
from lagwise.pipeline.chain import Choice, Reuse, choose_spec, run_chain
from lagwise.pipeline.run import SeriesRun
from lagwise.report.files import SeriesFiles, pack
from lagwise.report.inputs import InputGroup, input_groups, lag_ranges
from lagwise.report.tables import score_table
from lagwise.series import LoadSeries
from lagwise.store.services import optuna_storage
from lagwise.tracking.entries import LogEntry, run_entry
from lagwise.tracking.runs import TrackedRun


@dataclass(frozen=True, eq=False, repr=False)
class SeriesJob:
    series: LoadSeries
    config: Config
    """Without credentials."""
    period: Period = TEST
    reuse: Reuse = None
    fit: bool = False
    """Whether a model is to be fitted on all the data, after the backtest."""
    page: bool = True
    """Whether it gets a report, and all its figures in MLflow."""
    tied: bool = False
    """To a total, so that its forecasts have yet to be reconciled."""

    @property
    def storage(self) -> str | None:
        """Where trials are kept. The workspace's SQLite is not safe across machines."""
        return optuna_storage(workspace=not self.config.fleet.dask)

    @property
    def quick(self) -> bool:
        """Whether it is so little work that its stages, as tasks, would cost more than it does."""
        return self.config.fleet.lean and self.reuse is not None


@dataclass(frozen=True, eq=False, repr=False)
class Outcome:
    """What is kept of one series' run."""

    files: SeriesFiles
    entry: LogEntry
    inputs: list[InputGroup]
    forecasts: pd.DataFrame
    trials: pd.DataFrame
    ranking: pd.DataFrame | None
    model: dict[str, bytes]
    """The files of the saved model, if one was fitted."""
    step: Span
    seconds: float
    """What selection, search and backtest took when they were computed."""
    reused: Sequence[str] = ()
    """The stages whose results came from the cache."""
    pickled: bytes = b""
    """The run itself, if it has yet to be reconciled."""

    @property
    def lags_in_words(self) -> list[str]:
        """The model's lags, best first."""
        return [one["meaning"] for one in self.files.lags["inputs"] if one["lag"]]

    def log(self, run: TrackedRun, notes: Sequence[str] = ()) -> None:
        """Show everything in `run`."""
        if not run.logs:
            return
        files = self.files
        scores = ", ".join(f"{name} {mape}" for name, mape, *_ in score_table(files.metrics)[1])
        lags = lag_ranges(files.lags["lags"]) if files.lags["lags"] else "none"
        described = run.describe(
            [*notes, *files.notes], lead=f"MAPE: {scores}. Selected lags: {lags}."
        )
        run.log(self.entry | LogEntry(files=files.by_name()) | described)


def choose(job: SeriesJob) -> Choice:
    """The stages before the test period."""
    return choose_spec(job.series, job.config, job.period, job.reuse, storage=job.storage)


def backtest(job: SeriesJob) -> SeriesRun:
    """The whole chain."""
    known = job.series, job.config, job.period, job.reuse
    return run_chain(*known, storage=job.storage, fit=job.fit)


def report(job: SeriesJob, run: SeriesRun, reused: Sequence[str] = ()) -> Outcome:
    """Make the result files, the report, and what MLflow is to show. `reused` names stages."""
    seconds = {"seconds/select": run.selection.seconds, "seconds/search": run.tuning.seconds}
    seconds["seconds/evaluate"] = run.evaluation.seconds
    entry = LogEntry(metrics=seconds, tags={"lagwise.reused": ",".join(reused) or "nothing"})
    return Outcome(
        pack(run, page=job.page),
        run_entry(run) | entry if job.page else entry,
        input_groups(run) if job.page else [],
        run.forecasts[["series", "issued", "time", "forecast", "actual"]],
        run.tuning.trials,
        run.selection.ranking,
        _saved(run),
        run.series.step,
        sum(seconds.values()),
        reused,
        pickle.dumps(replace(run, model=None)) if job.tied else b"",
    )


def _saved(run: SeriesRun) -> dict[str, bytes]:
    if run.model is None:
        return {}
    with tempfile.TemporaryDirectory() as folder:
        run.model.save(folder)
        return {file.name: file.read_bytes() for file in Path(folder).iterdir()}
