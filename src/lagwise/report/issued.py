"""Issued forecasts as files and as text, for `--out` and the dashboards."""

from collections.abc import Mapping

import pandas as pd

from lagwise.forecasting.adjusted import DELIVERED
from lagwise.forecasting.issuing import forecast_columns
from lagwise.report.score_tables import TextTable
from lagwise.report.tables import csv_text
from lagwise.report.words import number
from lagwise.store.forecast_rows import MARKS

ADJUSTMENTS, WHAT_IF = BESIDE = "adjustments.csv", "what-if.csv"


def forecast_files(table: pd.DataFrame) -> dict[str, str]:
    """forecasts.csv, and provenance.csv with a row for each forecast that says how it was made.

    What the forecast would be without an adjustment, or without a shift, lies beside them.
    """
    provenance = table[["series", "issued", *MARKS]].drop_duplicates()
    files = {
        "forecasts.csv": csv_text(table[forecast_columns(table)]),
        "provenance.csv": csv_text(provenance),
    }
    key = ["series", "issued", "time", "forecast"]
    if "model_forecast" in table and len(adjusted := table[table["adjustment"] != ""]):
        files[ADJUSTMENTS] = csv_text(adjusted[[*key, *DELIVERED]])
    if "unshifted" in table:
        files[WHAT_IF] = csv_text(table[[*key, "unshifted"]])
    return files


def overview_table(tables: Mapping[str, pd.DataFrame]) -> TextTable:
    """A row for each series' forecast."""
    what_if = any("unshifted" in table for table in tables.values())
    columns = ["forecast", *["unshifted"] * what_if]
    rows = [
        [
            name,
            f"{table['time'].iloc[0]:%Y-%m-%d %H:%M}",
            source_of(table),
            *(number(value, 4) for c in columns for value in (table[c].mean(), table[c].max())),
        ]
        for name, table in tables.items()
    ]
    return [
        "series",
        "from",
        "source",
        "mean",
        "peak",
        *["unshifted mean", "unshifted peak"] * what_if,
    ], rows


def source_of(table: pd.DataFrame) -> str:
    """What made a forecast, in words."""
    version, fallback = table["model_version"].iloc[0], table["fallback"].iloc[0]
    parts = [version and f"model version {version}", fallback and f"FALLBACK {fallback}"]
    parts += [(warnings := table["warnings"].iloc[0]) and f"WARNING {warnings}"]
    parts += ["ADJUSTED" if "adjustment" in table and (table["adjustment"] != "").any() else ""]
    return ", ".join(filter(None, parts))
