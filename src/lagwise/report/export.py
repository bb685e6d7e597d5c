"""Writing results as CSV and JSON files. The CSV files are safe to open in a spreadsheet."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from lagwise.atomic import atomic_path, write_file
from lagwise.errors import InputError
from lagwise.forecasting.adjusted import DELIVERED
from lagwise.series import LOAD, LoadSeries, measured
from lagwise.store.forecast_rows import MARKS

ADJUSTMENTS, WHAT_IF = BESIDE = "adjustments.csv", "what-if.csv"
PEAKS = "peaks.csv"
LAGS_HEADER = "series,rank,lag,meaning,kept,frequency,error_rise,margin"
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def csv_text(frame: pd.DataFrame) -> str:
    """`frame` as CSV. Zone-aware times become ISO 8601, and no text can run as a formula."""
    table = frame.copy()
    for name, column in frame.items():
        if isinstance(column.dtype, pd.DatetimeTZDtype):
            table[name] = _iso_times(column)
        elif not pd.api.types.is_numeric_dtype(column):
            table[name] = column.map({value: _cell(value) for value in column.dropna().unique()})
    return str(table.rename(columns=_cell).to_csv(index=False, lineterminator="\n"))


def lags_csv(series: str, ranking: pd.DataFrame | None) -> str:
    """One series' `Selection.ranking`; only the header if it has none."""
    if ranking is None:
        return f"{LAGS_HEADER}\n"
    return csv_text(ranking.assign(series=series)[LAGS_HEADER.split(",")])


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


def forecast_files(table: pd.DataFrame) -> dict[str, str]:
    """forecasts.csv, peaks.csv, and provenance.csv, which says how each forecast was made.

    What the forecast would be without an adjustment, or without a shift, lies beside them.
    """
    from lagwise.forecasting.issuing import forecast_columns  # It brings the models.
    from lagwise.forecasting.peaks import peak_table

    provenance = table[["series", "issued", *MARKS]].drop_duplicates()
    files = {
        "forecasts.csv": csv_text(table[forecast_columns(table)]),
        PEAKS: csv_text(peak_table(table)),
        "provenance.csv": csv_text(provenance),
    }
    key = ["series", "issued", "time", "forecast"]
    if "model_forecast" in table and len(adjusted := table[table["adjustment"] != ""]):
        files[ADJUSTMENTS] = csv_text(adjusted[[*key, *DELIVERED]])
    if "unshifted" in table:
        files[WHAT_IF] = csv_text(table[[*key, "unshifted"]])
    return files


def _cell(value: object) -> object:
    """A time as ISO 8601; text that a spreadsheet would run, with an apostrophe before it."""
    if isinstance(value, pd.Timestamp):
        return value.isoformat()
    risky = isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS)
    return f"'{value}" if risky else value


def _iso_times(times: pd.Series) -> pd.Series:
    """Zone-aware times as ISO 8601 text with their offset."""
    wall = times.dt.tz_localize(None)
    minutes = (wall - times.dt.tz_convert(None)).dt.total_seconds() // 60
    offsets = {
        value: f"{'-' if value < 0 else '+'}{abs(value) // 60:02.0f}:{abs(value) % 60:02.0f}"
        for value in minutes.dropna().unique()
    }
    text = pd.Series(wall.to_numpy().astype("datetime64[s]").astype(str), index=times.index)
    return text + minutes.map(offsets).astype("str")
