"""The files that a run leaves in `--out`."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lagwise.atomic import atomic_path, write_file
from lagwise.errors import InputError
from lagwise.ingest.gaps import measured
from lagwise.pipeline.run import SeriesRun
from lagwise.report.page import with_plotly
from lagwise.report.run_page import run_page
from lagwise.report.scored import Scored
from lagwise.report.tables import csv_text
from lagwise.report.verdict import judge
from lagwise.series import LOAD, LoadSeries

RESULTS = ("forecasts.csv", "cleaning.csv", "lags.json", "metrics.json", "report.html")
"""The files of a series' backtest."""


@dataclass(frozen=True, repr=False)
class SeriesFiles:
    """What one series adds to `--out`. It is plain text and JSON, so a worker can send it."""

    name: str
    forecasts: str
    cleaning: str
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
            "cleaning.csv": self.cleaning,
            "lags.json": json_text({self.name: self.lags}),
            "metrics.json": json_text({self.name: self.metrics}),
        } | ({"report.html": with_plotly(self.page)} if self.page else {})


def pack(run: SeriesRun, *, page: bool = True) -> SeriesFiles:
    name, metrics, scored = run.series.name, run.metrics, Scored(run)
    verdict = judge(scored)
    station = run.selection.station
    summary = {
        "verdict": verdict.outcome,
        "mape": None if scored.mape_fault else metrics["mape"],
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
        cleaning=csv_text(changes),
        lags=run.selection.summary(),
        metrics=metrics,
        page=run_page(scored, verdict) if page else "",
        notes=run.notes,
        summary=summary,
    )


def json_text(value: Any) -> str:
    return json.dumps(value, indent=2, ensure_ascii=False, allow_nan=False) + "\n"


def write_load(fleet: Iterable[LoadSeries], path: Path) -> None:
    """Write `series`, `time` and `load`, each series up to its last load."""
    try:
        with atomic_path(path) as scratch, scratch.open("wb") as file:
            for number, series in enumerate(fleet):
                rows = measured(series)[LOAD].tz_convert(series.timezone).reset_index()
                text = csv_text(rows.assign(series=series.name)[["series", "time", LOAD]])
                file.write((text.partition("\n")[2] if number else text).encode())
    except OSError as error:
        raise InputError(f"--out: cannot write {path}: {error.strerror}.") from None


def write_files(files: Mapping[str, str], out: str | Path | None) -> None:
    """Write `files` into the folder of `--out`, if there is one."""
    try:
        for name, text in files.items() if out else ():
            write_file(Path(out or "", name), text)
    except OSError as error:
        raise InputError(f"Cannot write to {out}: {error.strerror}. Check --out.") from None
