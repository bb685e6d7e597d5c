"""Tables of text, which the terminal, Prefect's dashboard and the pages share.

A score has one name and one form, wherever it stands.
"""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, Self

import pandas as pd

from lagwise.report.words import capital, chance, number, percent

Tile = tuple[str, str, str]
"""A key figure's name, value and gloss."""
TextTable = tuple[list[str], list[list[str]]]
"""A header and rows."""


class Table(NamedTuple):
    """A `TextTable` whose parts have names."""

    header: list[str]
    rows: list[list[str]]

    @classmethod
    def of(cls, rows: Iterable[Mapping[str, str]]) -> Self:
        """From rows that each map the header to their cells."""
        rows = list(rows)
        return cls([*rows[0]] if rows else [], [[*row.values()] for row in rows])


class Score(NamedTuple):
    name: str
    unit: str
    """A percent sign, nothing, or the score whose unit and decimals it shares."""
    gloss: str = ""
    digits: int = 3
    """Significant ones; of a percentage, the decimals."""
    signed: bool = False


COSTS = "cost", "cost_of_forecast", "unadjusted_cost", "naive_cost"
SCORES = {
    "mape": Score("MAPE", "%", "mean absolute percentage error", 2),
    "wape": Score("WAPE", "%", "total error over total absolute load", 2),
    "mae": Score("MAE", "mae", "mean absolute error, in the load's unit"),
    "unadjusted_mae": Score("unadjusted MAE", "mae"),
    "naive_mae": Score("naive MAE", "mae"),
    "rmse": Score("RMSE", "mae"),
    "mme": Score("largest error", "mae"),
    "ae": Score("mean error", "mae", signed=True),
    "bias": Score("bias", "mae", "load minus forecast", signed=True),
    "pinball": Score("pinball loss", "mae", "mean over five quantiles"),
    "mase": Score("MASE", ""),
    "r2": Score("R²", ""),
    "tracking_signal": Score("tracking signal", "", digits=2, signed=True),
    "gain": Score("gain", "%", "of the best naive forecast's error removed", 0),
    "coverage_90": Score("in 90% interval", "%", "of the readings", 1),
    "peak_coverage_90": Score("daily peaks", "%", "lay within their 90% interval", 1),
    "left_out": Score("left out", "%", "missing or impossible readings"),
    **{key: Score(key.replace("_", " "), "cost") for key in COSTS},
}
_ERRORS = "mape", "mae", "rmse", "left_out"
_STORED = "mape", "mae", "tracking_signal", "coverage_90", "left_out"
SCORE_HEADER = [SCORES[key].name for key in _STORED]


def cells(
    scores: Mapping[str, Any], keys: Iterable[str], like: Mapping[str, Any] | None = None
) -> dict[str, str]:
    """Those of `scores` by their names. To align a column, give each row the same `like`."""
    found = {}
    for key in keys:
        name, unit, _, digits, signed = SCORES[key]
        if key == "left_out":
            found[name] = _left_out(scores)
        elif unit == "%":
            found[name] = percent(scores.get(key), digits)
        else:
            size = (like or scores).get(unit)
            found[name] = number(scores.get(key), digits, signed=signed, like=size)
    return found


def score_tiles(scores: Mapping[str, Any], keys: Iterable[str]) -> list[Tile]:
    """A tile for each of `keys` whose score is defined."""
    known = [key for key in dict.fromkeys(keys) if pd.notna(scores.get(key))]
    shown = zip(known, cells(scores, known).items(), strict=True)
    return [(capital(name), text, SCORES[key].gloss) for key, (name, text) in shown]


def score_cells(scores: Mapping[str, float], mape_fault: str | None) -> list[str]:
    """The cells under `SCORE_HEADER`, for stored forecasts."""
    return [*cells({**scores, "mape": None} if mape_fault else scores, _STORED).values()]


def _left_out(scores: Mapping[str, Any]) -> str:
    """The share of the forecast that was not scored; in MAPE, if zeros add to it."""
    every, mape = (_share(scores.get(key)) for key in ("left_out", "left_out_of_mape"))
    return every if mape == every or "left_out_of_mape" not in scores else f"{every}, MAPE {mape}"


def _share(value: float | None) -> str:
    return "<0.1%" if value and value < 0.1 else percent(value, 1 if value and value < 10 else 0)


def score_table(metrics: dict[str, Any]) -> Table:
    """One series' scores, beside its baselines'."""
    named: dict[str, Any] = {"Lagwise": metrics}
    named |= {f"same as {k.replace('_', ' ')}": v for k, v in metrics["baselines"].items()}
    return Table.of(
        {"forecast": name, **cells(metrics | own, _ERRORS, metrics)} for name, own in named.items()
    )


def fleet_table(summary: pd.DataFrame, *, wide: bool = False) -> Table:
    """A row for each series of `OverviewWriter.summary`; if `wide`, with more scores."""
    keys = ["mape", "mae", "gain", "left_out", *["wape", "coverage_90"] * wide]
    return Table.of(
        {"series": row["series"], "against naive": row["verdict"]}
        | ({"station": row["station"] or ""} if summary["station"].count() else {})
        | cells(row, keys)
        | ({"inputs": number(row["inputs"], 1)} if wide else {})
        for row in records(summary)
    )


def leaderboard_table(board: pd.DataFrame) -> Table:
    """A row for each entry. The p-value is that of its daily errors against the leader's."""
    like = {"mae": board["mae"].fillna(0).iloc[0] / 10}  # A digit more tells close entries apart.
    return Table.of(
        {
            "rank": str(row["rank"] or "failed"),
            "entry": row["name"],
            **cells(row, _ERRORS, like),
            "p vs leader": "" if row["dm_p_value"] is None else f"{row['dm_p_value']:.3f}",
            "seconds": "" if row["seconds"] is None else f"{row['seconds']:,.1f}",
        }
        for row in records(board)
    )


def overview_table(tables: Mapping[str, pd.DataFrame]) -> Table:
    """A row for each series' forecast."""
    what_if = any("unshifted" in table for table in tables.values())
    columns = {"forecast": ""} | ({"unshifted": "unshifted "} if what_if else {})
    rows = []
    for name, table in tables.items():
        start = f"{table['time'].iloc[0]:%Y-%m-%d %H:%M}"
        row = {"series": name, "from": start, "source": source_of(table)}
        for column, prefix in columns.items():
            row[f"{prefix}mean"] = number(table[column].mean(), 4)
            row[f"{prefix}peak"] = number(table[column].max(), 4)
        if "overload_chance" in table:
            row["overload"] = chance(table["overload_chance"].max())
        rows.append(row)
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
