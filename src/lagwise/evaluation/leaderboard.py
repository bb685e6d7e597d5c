"""Ranks several backtests on the points that all of them forecast."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from lagwise.errors import InputError
from lagwise.evaluation.metrics import METRICS
from lagwise.evaluation.significance import diebold_mariano

_KEY = ["series", "issued", "time"]
_SCORES = ("mae", "mape", "rmse", "wape")
_COLUMNS = {
    "rank": "Int64",
    "name": "str",
    **dict.fromkeys(_SCORES, "float64"),
    "dm_statistic": "float64",
    "dm_p_value": "float64",
    "points": "Int64",
    "left_out": "float64",
    "seconds": "float64",
    "error": "str",
}


def leaderboard(
    forecasts: Mapping[str, pd.DataFrame],
    seconds: Mapping[str, float],
    failed: Mapping[str, str],
    timezone: str,
) -> pd.DataFrame:
    """One row per entry, by rising MAE, with one rank for a tie; then the failed, with `error`.

    `dm_statistic` and `dm_p_value` test an entry's MAE on each day against the leader's. They are
    empty for the leader, and where the days are too few. MAE ranks as it is defined for any load.

    Args:
        forecasts: By entry, the columns series, issued, time, forecast and actual.
        seconds, failed: By entry, what it took, and why it has no forecasts.
        timezone: Whose days count.

    >>> table = lagwise.backtest(load, **quick).forecasts
    >>> leaderboard({"zero": table.assign(forecast=0), "auto": table}, {}, {}, "UTC").at[0, "name"]
    'auto'
    """
    usable = {name: points for name, frame in forecasts.items() if len(points := _scorable(frame))}
    rows = list(_ranked(usable, timezone)) if usable else []
    for row in rows:
        row["left_out"] = 100 * (1 - row["points"] / len(forecasts[row["name"]]))
    unscored = "No forecast has a measured load to be scored against."
    for name in dict.fromkeys([*failed, *(name for name in forecasts if name not in usable)]):
        rows.append({"name": name, "error": failed.get(name, unscored)})
    table = pd.DataFrame(rows, columns=list(_COLUMNS))
    return table.assign(seconds=table["name"].map(seconds.get)).astype(_COLUMNS)


def _scorable(frame: pd.DataFrame) -> pd.DataFrame:
    utc = {key: pd.to_datetime(frame[key], utc=True) for key in ("issued", "time")}
    points = frame.assign(**utc).set_index(_KEY)[["forecast", "actual"]].astype(float)
    points = points[np.isfinite(points).all(axis=1)]
    return points[~points.index.duplicated(keep="last")]


def _ranked(entries: dict[str, pd.DataFrame], timezone: str) -> Iterator[dict[str, Any]]:
    joined = pd.concat(entries, axis=1, join="inner")
    if not len(joined):
        raise InputError(
            f"The entries {', '.join(entries)} share no forecast. Give them the same test period, "
            "issue time and horizon."
        )
    # Naive local dates, since some zones skip midnight itself.
    days = joined.index.get_level_values("time").tz_convert(timezone).tz_localize(None).normalize()
    horizon = pd.Series(days).groupby(joined.index.get_level_values("issued")).nunique().median()
    errors = joined.xs("actual", axis=1, level=1) - joined.xs("forecast", axis=1, level=1)
    means, daily = errors.abs().mean().sort_values(kind="stable"), errors.abs().groupby(days).mean()
    for name, rank in means.rank(method="min").items():
        scores = {
            key: METRICS[key](joined[name, "actual"], joined[name, "forecast"]) for key in _SCORES
        }
        row = {"rank": rank, "name": name, **scores, "points": len(joined)}
        test = diebold_mariano(daily[name], daily[means.index[0]], horizon=int(horizon))
        if test is not None and rank > 1:
            row |= {"dm_statistic": test.statistic, "dm_p_value": test.p_value}
        yield row
