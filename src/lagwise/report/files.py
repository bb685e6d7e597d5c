"""The files that a backtest leaves in `--out`, of one series or of many."""

import re
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import pandas as pd

from lagwise.evaluation.metrics import score
from lagwise.evaluation.scoring import left_out, mape_fault
from lagwise.forecasting.issuing import COLUMNS
from lagwise.pipeline.run import SeriesRun
from lagwise.report.export import LAGS_HEADER, PEAKS, csv_text, json_text, lags_csv, write_files
from lagwise.report.folder import merge, set_aside
from lagwise.report.overview_page import backtests_page
from lagwise.report.page import with_plotly
from lagwise.report.run_page import run_page
from lagwise.report.run_view import RunView, judge

_EMPTY = {
    "forecasts.csv": ",".join(COLUMNS) + "\n",
    PEAKS: "\n",
    "cleaning.csv": "series,time,column,raw,cleaned,reason\n",
    "lags.csv": f"{LAGS_HEADER}\n",
    **dict.fromkeys(["lags.json", "metrics.json"], "{}\n"),
}
RESULTS = (*_EMPTY, "report.html")
"""The files of a series' backtest."""
_SUMMARY = {
    "series": "str",
    "verdict": "str",
    **dict.fromkeys(["mape", "wape", "mae", "gain", "coverage_90"], "float64"),
    "inputs": "Int64",
    "station": "str",
    **dict.fromkeys(["left_out", "left_out_of_mape"], "float64"),
    "error": "str",
    "own_mae": "float64",
}


@dataclass(frozen=True, repr=False)
class SeriesFiles:
    """What one series adds to `--out`. It is plain text and JSON, so a worker can send it."""

    name: str
    tables: dict[str, str]
    """As CSV, by the file's name."""
    lags: dict[str, Any]
    metrics: dict[str, Any]
    page: str
    """Without Plotly's script; empty in a lean fleet."""
    notes: tuple[str, ...]
    summary: dict[str, Any]
    """Its row in a table of many series."""

    def data(self) -> dict[str, str]:
        """All files but the page."""
        facts = {"lags.json": self.lags, "metrics.json": self.metrics}
        return self.tables | {file: json_text({self.name: own}) for file, own in facts.items()}

    def by_name(self) -> dict[str, str]:
        return self.data() | ({"report.html": with_plotly(self.page)} if self.page else {})


def pack(run: SeriesRun, *, page: bool = True) -> SeriesFiles:
    """The files of `run`; its report only with `page`."""
    name, metrics, view = run.series.name, run.metrics, RunView(run)
    verdict, station = judge(view), run.selection.station
    summary = _scores(metrics, view.mape_fault) | {
        "verdict": verdict.outcome,
        "gain": verdict.gain,
        "inputs": len(run.selection.inputs),
        "station": run.series.label(station) if station else None,
    }
    changes = run.changes
    changes.insert(0, "series", name)
    tables = {
        "forecasts.csv": csv_text(run.forecasts),
        PEAKS: csv_text(run.peaks),
        "cleaning.csv": csv_text(changes),
        "lags.csv": lags_csv(name, run.selection.ranking),
    }
    html = run_page(view, verdict) if page else ""
    return SeriesFiles(name, tables, run.selection.summary(), metrics, html, run.notes, summary)


def _scores(metrics: dict[str, Any], mape_fault: str | None) -> dict[str, Any]:
    """Those that the summary has."""
    own = {key: value for key, value in metrics.items() if key in _SUMMARY}
    return own | {"mape": None} if mape_fault else own


class OverviewWriter:
    """Collects series in any order, and writes the folder when its `with` block ends well.

    Until then the results wait in a scratch folder, so an interrupted run leaves the files of an
    earlier one as they were. A series given twice counts as it was given last.
    """

    def __init__(self, folder: Path, *, title: str = "lagwise") -> None:
        self.folder, self.title = Path(folder), title
        self._rows: dict[str, dict[str, Any]] = {}
        self._notes: dict[str, tuple[str, ...]] = {}

    def __enter__(self) -> Self:
        self.folder.mkdir(parents=True, exist_ok=True)
        # Beside the results, because the system's temporary folder may be held in memory.
        self._scratch = tempfile.TemporaryDirectory(".partial", ".", self.folder)
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        with self._scratch:
            if kind is None:
                self._merge()

    def add(self, files: SeriesFiles) -> None:
        set_aside(Path(self._scratch.name), files.name, files.data(), files.page)
        self._rows[files.name] = files.summary
        self._notes[files.name] = files.notes

    def add_new(self, name: str, why: str, forecasts: pd.DataFrame | None = None) -> None:
        """A series that is too young for a model, with any forecasts that it has borrowed."""
        self._rows[name], self._notes[name] = {"verdict": "new"}, (why,)
        if forecasts is not None:
            set_aside(Path(self._scratch.name), name, {"forecasts.csv": csv_text(forecasts)})
            scores = score(forecasts["actual"], forecasts["forecast"])
            fault = mape_fault(forecasts["actual"], scores)
            self._rows[name] |= _scores(scores | left_out(scores), fault)

    def fail(self, name: str, message: str) -> None:
        self._rows[name] = {"verdict": "failed", "error": message}

    def summary(self) -> pd.DataFrame:
        """A row for each series so far, in the order of their names: the rows of summary.csv."""
        rows = [{"series": name, **self._rows[name]} for name in sorted(self._rows, key=_natural)]
        return pd.DataFrame(rows, columns=list(_SUMMARY)).astype(_SUMMARY)

    def _merge(self) -> None:
        summary = self.summary()
        done = summary.loc[summary["verdict"] != "failed", "series"].tolist()
        links = merge(Path(self._scratch.name), done, self._rows, _EMPTY, self.folder)
        notes = [note for name in done for note in dict.fromkeys(self._notes[name])]
        page = backtests_page(summary, links, notes, self.title)
        write_files({"summary.csv": csv_text(summary), "report.html": page}, self.folder)


def _natural(name: str) -> tuple[list[str | int], str]:
    """A key that puts "zone 2" before "zone 10"."""
    parts = re.split(r"(\d{1,18})", name.casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], name
