"""CSV files that are safe to open in a spreadsheet."""

from pathlib import Path

import pandas as pd

from lagwise.atomic import write_file

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def as_text(value: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    risky = isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS)
    return f"'{value}" if risky else value


def iso_times(times: pd.Series) -> pd.Series:
    """Zone-aware times as ISO 8601 text with their offset."""
    wall = times.dt.tz_localize(None)
    minutes = (wall - times.dt.tz_convert(None)).dt.total_seconds() // 60
    offsets = {
        value: f"{'-' if value < 0 else '+'}{abs(value) // 60:02.0f}:{abs(value) % 60:02.0f}"
        for value in minutes.dropna().unique()
    }
    text = pd.Series(wall.to_numpy().astype("datetime64[s]").astype(str), index=times.index)
    return text + minutes.map(offsets).astype("str")


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    """Write `frame` atomically. Zone-aware times become ISO 8601, and text stays text."""
    write_file(path, csv_text(frame))


def csv_text(frame: pd.DataFrame) -> str:
    """What `write_csv` would write."""
    return str(_as_cells(frame).to_csv(index=False, lineterminator="\n"))


def _as_cells(frame: pd.DataFrame) -> pd.DataFrame:
    table = frame.copy()
    for name, column in frame.items():
        if isinstance(column.dtype, pd.DatetimeTZDtype):
            table[name] = iso_times(column)
        elif not pd.api.types.is_numeric_dtype(column):
            safe = {value: _cell(value) for value in column.dropna().unique()}
            table[name] = column.map(safe)
    return table.rename(columns=as_text)


def _cell(value: object) -> object:
    return value.isoformat() if isinstance(value, pd.Timestamp) else as_text(value)
