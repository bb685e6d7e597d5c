"""Scores as rows of text, for the terminal and for Prefect's dashboard."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from lagwise.report.words import number, percent

TextTable = tuple[list[str], list[list[str]]]
"""A header and rows."""


SCORE_HEADER = ["MAPE", "MAE", "tracking signal", "in 90% interval", "left out"]


def score_cells(scores: Mapping[str, float], mape_fault: str | None) -> list[str]:
    """The cells under `SCORE_HEADER`, for stored forecasts."""
    return [
        percent(None if mape_fault else scores.get("mape")),
        number(scores.get("mae"), 4),
        number(scores.get("tracking_signal"), 2, signed=True),
        percent(scores.get("coverage_90"), 0),
        left_out_cell(scores),
    ]


def left_out_cell(scores: Mapping[str, Any]) -> str:
    """The share of the forecast that was not scored; in MAPE, if zeros add to it."""
    every, mape = (_share(scores.get(key)) for key in ("left_out", "left_out_of_mape"))
    return every if mape == every or "left_out_of_mape" not in scores else f"{every}, MAPE {mape}"


def _share(value: float | None) -> str:
    return "<0.1%" if value and value < 0.1 else percent(value, 1 if value and value < 10 else 0)


def score_table(metrics: Mapping[str, Any]) -> TextTable:
    """One series' scores, beside its baselines'."""
    named = {"Lagwise": metrics}
    named |= {f"same as {k.replace('_', ' ')}": v for k, v in metrics["baselines"].items()}
    cell = left_out_cell(metrics)
    rows = [[name, *_scores(scores, metrics["mae"]), cell] for name, scores in named.items()]
    return ["forecast", "MAPE", "MAE", "RMSE", "left out"], rows


def fleet_table(summary: pd.DataFrame) -> TextTable:
    """A row for each series of `OverviewWriter.summary`."""
    station = ["station"] if summary["station"].notna().any() else []
    rows = [
        [
            row["series"],
            row["verdict"],
            *(row[key] or "" for key in station),
            percent(row["mape"]),
            number(row["mae"], 4),
            percent(row["gain"], 0),
            left_out_cell(row),
        ]
        for row in _records(summary)
    ]
    return ["series", "against naive", *station, "MAPE", "MAE", "gain", "left out"], rows


def leaderboard_table(board: pd.DataFrame) -> TextTable:
    """A row for each entry. The p-value is that of its daily errors against the leader's."""
    records = _records(board)
    rows = [
        [
            str(row["rank"] or "failed"),
            row["name"],
            *_scores(row, records[0]["mae"]),
            left_out_cell(row),
            "" if row["dm_p_value"] is None else f"{row['dm_p_value']:.3f}",
            "" if row["seconds"] is None else f"{row['seconds']:,.1f}",
        ]
        for row in records
    ]
    return ["rank", "entry", "MAPE", "MAE", "RMSE", "left out", "p vs leader", "seconds"], rows


def _scores(scores: Mapping[str, Any], like: float | None) -> list[str]:
    errors = [number(scores[key], 4, like=like) for key in ("mae", "rmse")]
    return [percent(scores["mape"]), *errors]


def _records(frame: pd.DataFrame) -> list[dict[str, Any]]:
    return list(frame.astype(object).where(frame.notna(), None).to_dict("records"))
