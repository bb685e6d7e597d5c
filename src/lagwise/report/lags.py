"""Lags as tables and sentences: one run's ranking, and several sets side by side."""

from collections.abc import Sequence

import pandas as pd

from lagwise.report import words
from lagwise.report.tables import Table, records

SHOWN = 12


def ranking_table(ranking: pd.DataFrame) -> Table:
    """The best lags of `Selection.ranking`. A rank that several share is marked with "="."""
    shared = ranking.loc[ranking["rank"].duplicated(), "rank"].dropna().tolist()
    return Table.of(
        {
            "rank": f"{row['rank']}{'=' * (row['rank'] in shared)}",
            "lag": f"{row['meaning']} ({row['lag']})",
            "error without it": f"{words.number(row['error_rise'], 2, signed=True, like=1)}% "
            f"± {row['margin']:.1f}",
            "in resamples": words.percent(100 * row["frequency"], 0),
            "kept": "yes" if row["kept"] else "no",
        }
        for row in records(ranking.dropna(subset="rank").head(SHOWN))
    )


def ranking_verdict(ranking: pd.DataFrame) -> str:
    """Which lags matter beyond chance, and whether some cannot be told apart."""
    judged = ranking.dropna(subset="rank")
    if judged.empty:
        return "The validation period is too short to rank the lags." if len(ranking) else ""
    # Of many useless lags, some pass either test alone.
    clear = judged[(judged["error_rise"] > judged["margin"]) & (judged["frequency"] >= 0.5)]
    said = ["There is no one lag without which the error rises by more than chance."]
    if len(clear):
        said = [f"The error rises by more than chance without {_any_of(clear['lag'])}."]
    if len(dropped := clear.loc[~clear["kept"], "lag"]):
        said.append(f"The selector did not keep {_any_of(dropped)}; features.always can add a lag.")
    if judged["rank"].head(SHOWN + 1).duplicated().any():
        said.append("Lags that share a rank cannot be told apart.")
    if len(ranking) > SHOWN:
        some = f", {len(judged):,} of them with figures" * (len(judged) < len(ranking))
        said.append(f"lags.csv has all {len(ranking):,} candidates{some}.")
    return " ".join(said)


def _any_of(lags: pd.Series) -> str:
    return f"lag {' or '.join(map(str, lags))}" if len(lags) < 6 else f"any of {len(lags)} lags"


def side_by_side(sets: Sequence[tuple[str, Sequence[str]]]) -> Table:
    """Each lag's place in each named set of lags, which are in words and best first."""
    places = [{lag: place for place, lag in enumerate(lags, 1)} for _, lags in sets]
    lags = list(dict.fromkeys(lag for own in places for lag in own))
    lags.sort(key=lambda lag: -sum(1 / own[lag] for own in places if lag in own))
    rows = [[lag, *(str(own.get(lag, words.UNDEFINED)) for own in places)] for lag in lags[:SHOWN]]
    counts = ["number of lags", *(f"{len(own):,}" for own in places)]
    return Table(["lag", *(name for name, _ in sets)], [*rows, counts] if rows else [])


def _few(lags: Sequence[str]) -> str:
    return words.listing([f"“{lag}”" for lag in lags]) if len(lags) < 4 else f"{len(lags):,} lags"


def change(before: Sequence[str], after: Sequence[str]) -> str:
    """What the latest search changed in the set of lags."""
    moves = {
        "added": [lag for lag in after if lag not in before],
        "dropped": [lag for lag in before if lag not in after],
    }
    said = [f"{verb} {_few(lags)}" for verb, lags in moves.items() if lags]
    return f"The latest search {', and '.join(said) or 'kept the same lags as the one before'}."
