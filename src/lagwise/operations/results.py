"""The files in which `--out` and MLflow get issued forecasts."""

from pathlib import Path

import pandas as pd

from lagwise.atomic import write_text
from lagwise.errors import InputError
from lagwise.forecasting.issuing import COLUMNS
from lagwise.report.tables import csv_text
from lagwise.store.forecasts import MARKS


def forecast_files(table: pd.DataFrame) -> dict[str, str]:
    """forecasts.csv, and provenance.csv with a row for each forecast that says how it was made."""
    provenance = table[["series", "issued", *MARKS]].drop_duplicates()
    return {"forecasts.csv": csv_text(table[COLUMNS]), "provenance.csv": csv_text(provenance)}


def copy_to(folder: Path, files: dict[str, str]) -> None:
    try:
        for name, text in files.items():
            write_text(folder / name, text)
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}. Check --out.") from None
