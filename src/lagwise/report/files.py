"""The files that a run leaves in `--out`."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lagwise.atomic import atomic_path, write_text
from lagwise.errors import InputError
from lagwise.pipeline.run import SeriesRun
from lagwise.report.page import with_plotly
from lagwise.report.run_page import run_page
from lagwise.report.scored import Scored
from lagwise.report.tables import csv_text
from lagwise.report.verdict import judge


@dataclass(frozen=True, repr=False)
class SeriesFiles:
    """What one series adds to `--out`. It is plain text and JSON, so a worker can send it."""

    name: str
    forecasts: str
    cleaning: str
    lags: dict[str, Any]
    metrics: dict[str, Any]
    page: str
    """Without Plotly's script."""
    notes: tuple[str, ...]
    summary: dict[str, Any]
    """Its row in a table of many series."""


def pack(run: SeriesRun) -> SeriesFiles:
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
        page=run_page(scored, verdict),
        notes=run.notes,
        summary=summary,
    )


def write_files(files: SeriesFiles, folder: Path) -> None:
    """Write forecasts.csv, cleaning.csv, lags.json, metrics.json and report.html."""
    write_bytes(folder / "forecasts.csv", files.forecasts.encode())
    write_bytes(folder / "cleaning.csv", files.cleaning.encode())
    write_json({files.name: files.lags}, folder / "lags.json")
    write_json({files.name: files.metrics}, folder / "metrics.json")
    write_text(folder / "report.html", with_plotly(files.page))


def write_json(value: Any, path: Path) -> None:
    write_text(path, json_text(value))


def json_text(value: Any) -> str:
    return json.dumps(value, indent=2, ensure_ascii=False, allow_nan=False) + "\n"


def write_bytes(path: Path, content: bytes) -> None:
    """Write atomically, with line ends as they are."""
    with atomic_path(path) as scratch:
        scratch.write_bytes(content)


def copy_to(out: str | Path | None, files: dict[str, str]) -> None:
    """Write `files` into the folder of `--out`, if there is one."""
    try:
        for name, text in files.items() if out else ():
            write_bytes(Path(out or "", name), text.encode())
    except OSError as error:
        raise InputError(f"Cannot write to {out}: {error.strerror}. Check --out.") from None
