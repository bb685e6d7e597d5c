"""Tables of text, which the terminal, Prefect's dashboard and the pages share."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, Self

import pandas as pd

from lagwise.report.words import UNDEFINED, chance, number, percent

TextTable = tuple[list[str], list[list[str]]]
"""A header and rows."""
SCORE_HEADER = ["MAPE", "MAE", "tracking signal", "in 90% interval", "left out"]


class Table(NamedTuple):
    """A `TextTable` whose parts have names."""

    header: list[str]
    rows: list[list[str]]

    @classmethod
    def of(cls, rows: Iterable[Mapping[str, str]]) -> Self:
        """From rows that each map the header to their cells."""
        rows = list(rows)
        return cls([*rows[0]] if rows else [], [[*row.values()] for row in rows])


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


def score_table(metrics: Mapping[str, Any]) -> Table:
    """One series' scores, beside its baselines'."""
    named = {"Lagwise": metrics}
    named |= {f"same as {k.replace('_', ' ')}": v for k, v in metrics["baselines"].items()}
    return Table.of(
        {"forecast": name, **_errors(scores, metrics["mae"]), "left out": left_out_cell(metrics)}
        for name, scores in named.items()
    )


def fleet_table(summary: pd.DataFrame, *, wide: bool = False) -> Table:
    """A row for each series of `OverviewWriter.summary`; if `wide`, with more scores."""
    stations, rows = summary["station"].notna().any(), []
    for row in records(summary):
        cells = {"series": row["series"], "against naive": row["verdict"]}
        cells |= {"station": row["station"] or ""} if stations else {}
        cells |= {"MAPE": percent(row["mape"]), "MAE": number(row["mae"], 4)}
        cells |= {"gain": percent(row["gain"], 0), "left out": left_out_cell(row)}
        if wide:
            cells |= {"WAPE": percent(row["wape"]), "90% interval": percent(row["coverage_90"], 1)}
            cells["inputs"] = UNDEFINED if row["inputs"] is None else str(row["inputs"])
        rows.append(cells)
    return Table.of(rows)


def leaderboard_table(board: pd.DataFrame) -> Table:
    """A row for each entry. The p-value is that of its daily errors against the leader's."""
    rows = records(board)
    return Table.of(
        {
            "rank": str(row["rank"] or "failed"),
            "entry": row["name"],
            **_errors(row, rows[0]["mae"]),
            "left out": left_out_cell(row),
            "p vs leader": "" if row["dm_p_value"] is None else f"{row['dm_p_value']:.3f}",
            "seconds": "" if row["seconds"] is None else f"{row['seconds']:,.1f}",
        }
        for row in rows
    )


def overview_table(tables: Mapping[str, pd.DataFrame]) -> Table:
    """A row for each series' forecast."""
    what_if = any("unshifted" in table for table in tables.values())
    columns = {"forecast": ""} | ({"unshifted": "unshifted "} if what_if else {})
    rows = []
    for name, table in tables.items():
        start = f"{table['time'].iloc[0]:%Y-%m-%d %H:%M}"
        cells = {"series": name, "from": start, "source": source_of(table)}
        for column, prefix in columns.items():
            cells[f"{prefix}mean"] = number(table[column].mean(), 4)
            cells[f"{prefix}peak"] = number(table[column].max(), 4)
        if "overload_chance" in table:
            cells["overload"] = chance(table["overload_chance"].max())
        rows.append(cells)
    return Table.of(rows)


def source_of(table: pd.DataFrame) -> str:
    """What made a forecast, in words."""
    version, fallback = table["model_version"].iloc[0], table["fallback"].iloc[0]
    parts = [version and f"model version {version}", fallback and f"FALLBACK {fallback}"]
    parts += [(warnings := table["warnings"].iloc[0]) and f"WARNING {warnings}"]
    parts += ["ADJUSTED" if "adjustment" in table and (table["adjustment"] != "").any() else ""]
    return ", ".join(filter(None, parts))


def records(frame: pd.DataFrame) -> list[dict[str, Any]]:
    """The rows of `frame`, with None for what is missing."""
    return list(frame.astype(object).where(frame.notna(), None).to_dict("records"))


def _errors(scores: Mapping[str, Any], like: float | None) -> dict[str, str]:
    sizes = {key.upper(): number(scores[key], 4, like=like) for key in ("mae", "rmse")}
    return {"MAPE": percent(scores["mape"])} | sizes
