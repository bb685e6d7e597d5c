"""Turning a run into its files and its MLflow entry, which are small enough to send."""

import tempfile
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from lagwise.pipeline.run import Run
from lagwise.report.files import SeriesFiles, pack
from lagwise.report.inputs import InputGroup, input_groups
from lagwise.store.cache import Memo
from lagwise.tasks.stage import progress, stage
from lagwise.tracking.entries import Entry, run_entry


@dataclass(frozen=True, eq=False, repr=False)
class Outcome:
    """What is left of one series' run."""

    files: SeriesFiles
    entry: Entry
    inputs: list[InputGroup]
    forecasts: pd.DataFrame
    trials: pd.DataFrame
    model: dict[str, bytes]
    """The files of the saved model, if one was fitted."""
    memo: Memo


@stage
def report(run: Run, memo: Memo, *, plots: bool = False) -> Outcome:
    """The report holds every plot. With `plots`, they also get a page of their own."""
    progress("report")
    seconds = {f"seconds/{name}": value for name, value in memo.seconds.items()}
    own = Entry(
        metrics=seconds,
        tags={"lagwise.reused": ",".join(memo.reused) or "nothing"},
        files={"plots.html": _plots(run)} if plots else {},
    )
    forecasts = run.forecasts[["series", "issued", "time", "forecast", "actual"]]
    entry, groups = run_entry(run) | own, input_groups(run)
    return Outcome(pack(run), entry, groups, forecasts, run.tuning.trials, _saved(run), memo)


def _plots(run: Run) -> str:
    from lagwise.report.figures import run_figures
    from lagwise.report.page import figure_page

    return figure_page(run_figures(run), title=run.series.name)


def _saved(run: Run) -> dict[str, bytes]:
    if run.model is None:
        return {}
    with tempfile.TemporaryDirectory() as folder:
        run.model.save(folder)
        return {file.name: file.read_bytes() for file in Path(folder).iterdir()}
