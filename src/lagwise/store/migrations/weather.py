"""The weather files of format 2, which took a run to be published within six hours, not eight."""

from typing import Any

import pandas as pd


def upgraded(rows: pd.DataFrame, about: dict[str, Any]) -> pd.DataFrame:
    """`rows` with today's issue times. Those of a live forecast were measured, and stay."""
    if about["format_version"] < 3:
        rows.loc[rows["source"] != "latest", "issued"] += pd.Timedelta(hours=2)
    return rows
