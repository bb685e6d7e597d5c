"""Issued forecasts as files and as text, for `--out` and the dashboards."""

from collections.abc import Mapping

import pandas as pd

from lagwise.forecasting.issuing import forecast_columns
from lagwise.report.score_tables import TextTable
from lagwise.report.tables import csv_text
from lagwise.report.words import number
from lagwise.store.forecasts import MARKS


def forecast_files(table: pd.DataFrame) -> dict[str, str]:
    """forecasts.csv, and provenance.csv with a row for each forecast that says how it was made."""
    provenance = table[["series", "issued", *MARKS]].drop_duplicates()
    return {
        "forecasts.csv": csv_text(table[forecast_columns(table)]),
        "provenance.csv": csv_text(provenance),
    }


def overview_table(tables: Mapping[str, pd.DataFrame]) -> TextTable:
    """A row for each series' forecast."""
    rows = [
        [
            name,
            f"{table['time'].iloc[0]:%Y-%m-%d %H:%M}",
            source_of(table),
            *(number(value, 4) for value in table["forecast"].agg(["mean", "max"])),
        ]
        for name, table in tables.items()
    ]
    return ["series", "from", "source", "mean", "peak"], rows


def source_of(table: pd.DataFrame) -> str:
    """What made a forecast, in words."""
    version, fallback = table["model_version"].iloc[0], table["fallback"].iloc[0]
    parts = [version and f"model version {version}", fallback and f"FALLBACK {fallback}"]
    parts += [(warnings := table["warnings"].iloc[0]) and f"WARNING {warnings}"]
    return ", ".join(filter(None, parts))
