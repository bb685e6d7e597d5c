"""How the forecasts of a past period did, and the pages of a retrain and of a backfill."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lagwise.clock.grid import Span, grid
from lagwise.evaluation.drift import adjustment_notes, score_stored
from lagwise.evaluation.scoring import NEAR_ZERO
from lagwise.features.load import lag_in_words
from lagwise.forecasting.quality import split
from lagwise.report import words
from lagwise.report.charts import ACTUAL, MODEL
from lagwise.report.lags import change, side_by_side
from lagwise.report.page import Verdict, render
from lagwise.report.svg import OUTER, Curve, Plot
from lagwise.report.tables import Table, left_out_cell
from lagwise.store.forecast_rows import BACKFILL
from lagwise.store.retrains import Search

if TYPE_CHECKING:
    from lagwise.pipeline.challenger import Decision

WORST, SHOWN_DAYS = 7, 16
"""The days that are listed, and the most that one chart of the load can tell apart."""
_OPTIONAL = {"q05": np.nan, "q95": np.nan, "kind": "", "fallback": "", "warnings": ""}


def near_zero(load: pd.Series) -> bool:
    """Whether percentages of `load` would mislead."""
    return bool(load.min() <= NEAR_ZERO * load.abs().mean())


@dataclass(frozen=True, eq=False)
class BacktestView:
    """Past forecasts on the series' clock, beside their `actual` load."""

    name: str
    step: Span
    table: pd.DataFrame

    @cached_property
    def rows(self) -> pd.DataFrame:
        """Up to the last load, each with its `day`."""
        absent = _OPTIONAL | {"adjustment": "", "model_forecast": self.table["forecast"]}
        rows = self.table.assign(**{k: v for k, v in absent.items() if k not in self.table})
        rows = rows[rows["time"] <= rows["time"][rows["actual"].notna()].max()]
        return rows.assign(day=rows["time"].dt.tz_localize(None).dt.normalize())

    @cached_property
    def measure(self) -> str:
        """MAPE, unless percentages of this load would mislead."""
        return "MAE" if near_zero(self.rows["actual"]) else "MAPE"

    @cached_property
    def scores(self) -> dict[str, float]:
        return score_stored(self.rows)

    @cached_property
    def days(self) -> pd.DataFrame:
        """Each scored day's `error`, that of the model's `own` figures, `bias` and `coverage`."""
        rows = self.rows.dropna(subset="actual")
        actual, bias = rows["actual"], rows["actual"] - rows["forecast"]
        scale = 100 / actual if self.measure == "MAPE" else 1
        errors = {
            "error": bias.abs() * scale,
            "own": (rows["model_forecast"] - actual).abs() * scale,
        }
        held = (100 * actual.between(rows["q05"], rows["q95"])).where(rows["q05"].notna())
        return pd.DataFrame(errors | {"bias": bias, "coverage": held}).groupby(rows["day"]).mean()

    def number(self, value: float, *, signed: bool = False) -> str:
        """A load, with the same decimals as every other."""
        return words.number(value, 4, signed=signed, like=self.rows["actual"].abs().max())

    @cached_property
    def latest(self) -> Table:
        """Every day, the latest first."""
        return self._listed(self.days[::-1])

    @property
    def worst(self) -> Table:
        return self._listed(self.days.nlargest(WORST, "error"))

    def _listed(self, days: pd.DataFrame) -> Table:
        """A row of scores for each of `days`. Its last cell holds the day's quality flags."""
        amount = words.percent if self.measure == "MAPE" else self.number
        step, scored, rows = self.step, self.rows.dropna(subset="actual"), []
        keys = ("day", "fallback", "warnings", "kind", "adjustment")
        of_day, fallbacks, warnings, kinds, adjusted = (scored[key].to_numpy() for key in keys)
        intervals = scored.groupby("day")["time"].nunique()
        for day, error, own_error, bias, coverage in days.itertuples():
            own = of_day == day.to_datetime64()
            flags = {name for cell in {*fallbacks[own], *warnings[own]} for name in split(cell)}
            flags |= {BACKFILL} & {*kinds[own]} | ({"adjusted"} if any(adjusted[own]) else set())
            name = words.date(day, step) if step.unit == "month" else words.day(day)
            name += f" {day.year}" if step.unit != "month" and len(self.days) > 300 else ""
            in_part = step.unit == "minute" and intervals[day] * step.minutes < 1380
            row = {"For": f"{name} (in part)" if in_part else name, self.measure: amount(error)}
            row |= {"The model's own": amount(own_error)} if any(adjusted) else {}
            row["Bias"] = self.number(bias, signed=True)
            row |= (
                {"In 90% interval": words.percent(coverage, 0)} if days["coverage"].count() else {}
            )
            rows.append(row | {"Flags": ", ".join(sorted(flags))})
        return Table.of(rows)

    def tiles(self) -> Iterator[tuple[str, str, str]]:
        """A name, a value and a gloss for each key figure."""
        scores, bias = self.scores, (self.rows["actual"] - self.rows["forecast"]).mean()
        if self.measure == "MAPE":
            yield "MAPE", words.percent(scores["mape"]), "mean error, as a share of the load"
        yield "MAE", self.number(scores["mae"]), "mean error, in the load's unit"
        yield "Bias", self.number(bias, signed=True), "load minus forecast"
        if "coverage_90" in scores:
            yield "In 90% interval", words.percent(scores["coverage_90"], 0), "of the load"
        yield "Left out", left_out_cell(scores), "missing or impossible readings"

    def load_plot(self) -> tuple[str, Plot]:
        """A title, and the load of the whole period or, if that is long, around its worst day."""
        rows, title = self.rows.drop_duplicates("time", keep="last"), "Forecast and load"
        if self.step.unit == "minute" and len(self.days) > SHOWN_DAYS:
            rows = rows[(rows["day"] - self.days["error"].idxmax()).abs().dt.days <= 3]
            title = "The week around the worst day"
        # Every interval, so that one without a forecast shows as a gap.
        zone, ends = str(rows["time"].dt.tz), rows["time"].dt.tz_convert("UTC")
        times = grid(ends.min(), ends.max(), self.step, zone).tz_convert(zone)
        rows = rows.set_index("time").reindex(times)
        curves = [
            Curve("Measured", rows["actual"], ACTUAL, width=1.3),
            Curve("Forecast", rows["forecast"], MODEL),
            Curve("90% interval", rows["q05"], OUTER, upper=rows["q95"]),
        ]
        return title, Plot(times, self.step, curves)

    def error_plot(self) -> Plot | None:
        """Each day's error, if there are more days than are listed."""
        if self.step.minutes > 1440 or len(self.days) <= WORST:
            return None
        errors = self.days["error"].asfreq("D")
        name = "MAPE, %" if self.measure == "MAPE" else "MAE"
        return Plot(pd.DatetimeIndex(errors.index), Span(1, "day"), [Curve(name, errors, MODEL)])


def backfill_page(past: BacktestView, counts: str, notes: Sequence[str] = ()) -> str:
    """`counts` says how many of the forecasts were made, and how many kept."""
    lead = (
        f"Forecasts: {counts}. A backfill makes each from the data of its issue time. "
        "A day that went out live keeps that forecast."
    )
    notes = [*notes, *(adjustment_notes(past.scores) if len(past.rows) else [])]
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
    race = [(name, one, words.number(one, 4)) for name, one in errors.items() if one is not None]
    title = f"{decision.metric.upper()} on these days, held out from training"
    sets = [
        (
            words.date(pd.Timestamp(one.day)) + ", refused" * (not one.promoted),
            [lag_in_words(lag, Span.parse(one.step)) for lag in one.lags],
        )
        for one in searches
    ]
    frame = {"race": race, "race_title": title, "lags": side_by_side(sets[::-1])}
    changed = change(sets[-2][1], sets[-1][1]) if sets[1:] else "There has been one search so far."
    return _page(past, kind="Retrain", verdict=verdict, notes=notes, changed=changed, **frame)


def _page(past: BacktestView, **frame: Any) -> str:
    period = words.period(past.table["time"].min(), past.table["time"].max(), past.step)
    tiles = list(past.tiles()) if len(past.rows) else []
    return render(
        "period.html.j2", title=past.name, subtitle=period, past=past, tiles=tiles, **frame
    )
