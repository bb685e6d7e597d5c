"""The files that a backtest leaves in `--out`, of one series or of many."""

import re
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import pandas as pd

from lagwise.atomic import atomic_path, write_file
from lagwise.evaluation.metrics import score
from lagwise.evaluation.scoring import left_out, mape_fault
from lagwise.forecasting.issuing import COLUMNS
from lagwise.pipeline.run import SeriesRun
from lagwise.report.export import LAGS_HEADER, PEAKS, csv_text, json_text, lags_csv, write_csv
from lagwise.report.overview_page import backtests_page
from lagwise.report.page import linked_to_plotly, plotly_script, series_path, with_plotly
from lagwise.report.run_page import run_page
from lagwise.report.run_view import RunView, judge
from lagwise.store.workspace import slug

RESULTS = (
    "forecasts.csv", PEAKS, "cleaning.csv", "lags.csv", "lags.json", "metrics.json", "report.html",
)  # fmt: skip
"""The files of a series' backtest."""
_SCRIPT = "plotly.min.js"
_CLEANING = "series,time,column,raw,cleaned,reason"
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
    forecasts: str
    peaks: str
    cleaning: str
    ranking: str
    lags: dict[str, Any]
    metrics: dict[str, Any]
    page: str
    """Without Plotly's script; empty in a lean fleet."""
    notes: tuple[str, ...]
    summary: dict[str, Any]
    """Its row in a table of many series."""

    def by_name(self) -> dict[str, str]:
        return {
            "forecasts.csv": self.forecasts,
            PEAKS: self.peaks,
            "cleaning.csv": self.cleaning,
            "lags.csv": self.ranking,
            "lags.json": json_text({self.name: self.lags}),
            "metrics.json": json_text({self.name: self.metrics}),
        } | ({"report.html": with_plotly(self.page)} if self.page else {})


def pack(run: SeriesRun, *, page: bool = True) -> SeriesFiles:
    """The files of `run`; its report only with `page`."""
    name, metrics, view = run.series.name, run.metrics, RunView(run)
    verdict = judge(view)
    station = run.selection.station
    summary = {
        "verdict": verdict.outcome,
        "mape": None if view.mape_fault else metrics["mape"],
        "wape": metrics["wape"],
        "mae": metrics["mae"],
        "gain": verdict.gain,
        "coverage_90": metrics.get("coverage_90"),
        "inputs": len(run.selection.inputs),
        **{key: metrics[key] for key in ("left_out", "left_out_of_mape")},
        "station": run.series.label(station) if station else None,
    }
    changes = run.changes
    changes.insert(0, "series", name)
    return SeriesFiles(
        name=name,
        forecasts=csv_text(run.forecasts),
        peaks=csv_text(run.peaks),
        cleaning=csv_text(changes),
        ranking=lags_csv(name, run.selection.ranking),
        lags=run.selection.summary(),
        metrics=metrics,
        page=run_page(view, verdict) if page else "",
        notes=run.notes,
        summary=summary,
    )


class OverviewWriter:
    """Collects series in any order, and writes the folder when its `with` block ends well.

    Until then the results wait in a scratch folder, so an interrupted run leaves the files of an
    earlier one as they were. A series given twice counts as it was given last.
    """

    def __init__(self, folder: Path, *, title: str = "lagwise") -> None:
        self.folder, self.title = Path(folder), title
        self._rows: dict[str, dict[str, Any]] = {}
        self._notes: dict[str, tuple[str, ...]] = {}
        self._headers = {"forecasts": ",".join(COLUMNS), "peaks": "", "cleaning": _CLEANING}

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
        self._headers["forecasts"], _, forecasts = files.forecasts.partition("\n")
        self._headers["peaks"], _, peaks = files.peaks.partition("\n")
        parts = {
            "forecasts": forecasts,
            "peaks": peaks,
            "cleaning": files.cleaning.partition("\n")[2],
            "ranking": files.ranking.partition("\n")[2],
            "lags": _member(files.name, files.lags),
            "metrics": _member(files.name, files.metrics),
        } | ({"page": linked_to_plotly(files.page, _SCRIPT)} if files.page else {})
        for part, text in parts.items():
            self._part(files.name, part).write_bytes(text.encode())
        self._rows[files.name] = files.summary
        self._notes[files.name] = files.notes

    def add_new(self, name: str, why: str, forecasts: pd.DataFrame | None = None) -> None:
        """A series that is too young for a model, with any forecasts that it has borrowed."""
        self._rows[name], self._notes[name] = {"verdict": "new"}, (why,)
        if forecasts is not None:
            self._part(name, "forecasts").write_bytes(
                csv_text(forecasts).partition("\n")[2].encode()
            )
            scores = score(forecasts["actual"], forecasts["forecast"])
            if mape_fault(forecasts["actual"], scores):
                scores["mape"] = None
            self._rows[name] |= scores | left_out(scores)

    def fail(self, name: str, message: str) -> None:
        self._rows[name] = {"verdict": "failed", "error": message}

    def summary(self) -> pd.DataFrame:
        """A row for each series so far, in the order of their names: the rows of summary.csv."""
        rows = [{"series": name, **self._rows[name]} for name in sorted(self._rows, key=_natural)]
        return pd.DataFrame(rows, columns=list(_SUMMARY)).astype(_SUMMARY)

    def _part(self, name: str, part: str) -> Path:
        return Path(self._scratch.name) / f"{slug(name)}.{part}"

    def _merge(self) -> None:
        summary = self.summary()
        done = summary.loc[summary["verdict"] != "failed", "series"].tolist()
        for part, header in self._headers.items():
            self._join(done, part, f"{part}.csv", (f"{header}\n", "", ""))
        self._join(done, "ranking", "lags.csv", (f"{LAGS_HEADER}\n", "", ""))
        for part in ("lags", "metrics"):
            self._join(done, part, f"{part}.json", ("{\n", ",\n", "\n}\n"))
        write_csv(summary, self.folder / "summary.csv")

        links = {n: series_path(n) for n in done if self._part(n, "page").exists()}
        if links:
            write_file(self.folder / "series" / _SCRIPT, plotly_script())
        for name, link in links.items():
            self._part(name, "page").replace(self.folder / link)
        for name in self._rows.keys() - links.keys():
            # An earlier run's page would pass for this one's.
            (self.folder / series_path(name)).unlink(missing_ok=True)
        notes = [note for name in done for note in dict.fromkeys(self._notes[name])]
        write_file(self.folder / "report.html", backtests_page(summary, links, notes, self.title))

    def _join(self, names: list[str], part: str, file: str, around: tuple[str, str, str]) -> None:
        before, between, after = (text.encode() for text in around)
        with atomic_path(self.folder / file) as scratch, scratch.open("wb") as joined:
            joined.write(before)
            for number, name in enumerate(n for n in names if self._part(n, part).exists()):
                joined.write((between if number else b"") + self._part(name, part).read_bytes())
                self._part(name, part).unlink()
            joined.write(after)


def _member(name: str, value: Any) -> str:
    """One key of a JSON object, without the braces around it."""
    return json_text({name: value}).strip()[2:-2]


def _natural(name: str) -> tuple[list[str | int], str]:
    """A key that puts "zone 2" before "zone 10"."""
    parts = re.split(r"(\d{1,18})", name.casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], name
