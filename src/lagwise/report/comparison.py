"""The page of `lagwise compare`."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from lagwise.report import words
from lagwise.report.model_charts import convergence
from lagwise.report.page import render, with_plotly
from lagwise.report.verdict import SIGNIFICANCE, Outcome, Verdict


def comparison_page(
    leaderboard: pd.DataFrame,
    trials: Mapping[str, pd.DataFrame] | None = None,
    *,
    title: str = "lagwise",
) -> str:
    """One self-contained page of a `leaderboard` and of each entry's `Tuning.trials`."""
    rows = leaderboard.astype(object).where(leaderboard.notna(), None).to_dict("records")
    ranked = [row for row in rows if row["rank"] is not None]
    chart = convergence(trials or {})
    subtitle = f"{len(rows):,} {'entry' if len(rows) == 1 else 'entries'}"
    if ranked:
        subtitle += f" · scored on the same {words.counted(ranked[0]['points'], 'point')}"
    page = render(
        "comparison.html.j2",
        {"convergence": chart} if chart else {},
        title=title,
        subtitle=subtitle,
        verdict=_verdict(ranked),
        ranked=ranked,
        failed=[row for row in rows if row["rank"] is None],
        significance=SIGNIFICANCE,
        # MAPE far above WAPE is the mark of readings near zero.
        with_mape=all(row["mape"] and row["mape"] < 2 * row["wape"] for row in ranked),
    )
    return with_plotly(page)


def _verdict(ranked: list[dict[str, Any]]) -> Verdict:
    if not ranked:
        return Verdict("worse", "Every entry failed", "The causes are listed below.", None)
    leader, *others = ranked
    facts = f"Its mean absolute error was {words.number(leader['mae'])}"
    if not others:
        return Verdict("unclear", f"Only “{leader['name']}” was scored", f"{facts}.", None)
    gain = 100 * (1 - leader["mae"] / others[0]["mae"]) if others[0]["mae"] else 0.0
    facts += f", {gain:.1f}% less than that of “{others[0]['name']}”."
    close = [
        f"“{row['name']}”"
        for row in others
        if row["dm_p_value"] is None or row["dm_p_value"] >= SIGNIFICANCE
    ]
    outcome: Outcome = "unclear" if close else "better"
    lead = "Its lead over every other entry is too large to be chance."
    if close:
        lead = f"Its lead over {words.listing(close)} may be chance."
    return Verdict(outcome, f"“{leader['name']}” had the least error", f"{facts} {lead}", gain)
