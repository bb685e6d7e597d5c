"""The pages of a retrain and of a backfill."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from lagwise.clock.grid import Span
from lagwise.evaluation.drift import adjustment_notes
from lagwise.features.load import lag_in_words
from lagwise.report import words
from lagwise.report.backtest_view import BacktestView
from lagwise.report.lags import change, side_by_side
from lagwise.report.page import Verdict, render
from lagwise.report.tables import score_tiles
from lagwise.store.retrains import Search

if TYPE_CHECKING:
    from lagwise.pipeline.challenger import Decision


def backfill_page(past: BacktestView, counts: str, notes: Sequence[str] = ()) -> str:
    """`counts` says how many of the forecasts were made, and how many kept."""
    lead = (
        f"Forecasts: {counts}. A backfill makes each from the data of its issue time. "
        "A day that went out live keeps that forecast."
    )
    notes = [*notes, *adjustment_notes(past.scores)]
    verdict = Verdict("trial", "What would have been forecast", lead)
    return _page(past, kind="Backfill", verdict=verdict, notes=notes)


def retrain_page(
    past: BacktestView,
    decision: "Decision",
    why: str,
    champion: int | None,
    notes: Sequence[str] = (),
    searches: Sequence[Search] = (),
) -> str:
    """`past` is the challenger's holdout, and `champion` the version that is in use now."""
    if not decision.promote:
        stays = f"version {champion} stays the champion" if champion else "there is no champion"
        verdict = Verdict("unclear", f"Refused: {stays}", why)
    else:
        verb = "Refitted" if decision.refit else "Promoted"
        verdict = Verdict("better", f"{verb}: version {champion} is the champion", why)
    errors = {
        "The new model (challenger)": decision.challenger,
        "The model before (champion)": None if decision.refit else decision.champion,
        "The naive forecast": decision.naive,
    }
    title = f"{decision.metric.upper()} on these days, held out from training"
    sets = [
        (
            words.date(pd.Timestamp(one.day)) + ", refused" * (not one.promoted),
            [lag_in_words(lag, Span.parse(one.step)) for lag in one.lags],
        )
        for one in searches
    ]
    frame = {"race": errors, "race_title": title, "lags": side_by_side(sets[::-1])}
    changed = change(sets[-2][1], sets[-1][1]) if sets[1:] else "There has been one search so far."
    return _page(past, kind="Retrain", verdict=verdict, notes=notes, changed=changed, **frame)


def _page(past: BacktestView, **frame: Any) -> str:
    period = words.period(past.table["time"].min(), past.table["time"].max(), past.step)
    keys = [past.measure.lower(), "mae", "bias", "coverage_90", "left_out"]
    tiles = score_tiles(past.scores, keys)
    return render(
        "period.html.j2", title=past.name, subtitle=period, past=past, tiles=tiles, **frame
    )
