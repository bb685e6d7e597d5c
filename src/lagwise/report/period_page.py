"""The page of a retrain or a backfill: how the forecasts of a past period did."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from lagwise.clock.grid import grid
from lagwise.clock.span import Span
from lagwise.evaluation.drift import adjustment_notes, score_stored
from lagwise.evaluation.scoring import NEAR_ZERO
from lagwise.forecasting.marks import split
from lagwise.pipeline.contest import Decision
from lagwise.report import words
from lagwise.report.charts import ACTUAL, MODEL
from lagwise.report.forecast_page import OUTER
from lagwise.report.listings import Listing
from lagwise.report.page import render
from lagwise.report.score_tables import TextTable, left_out_cell
from lagwise.report.svg import Curve, Plot

WORST, SHOWN_DAYS = 7, 16
"""The days that are listed, and the most that one chart of the load can tell apart."""


@dataclass(frozen=True, eq=False)
class Hindsight:
    """Forecasts on the series' clock, beside their `actual` load."""

    name: str
    step: Span
    table: pd.DataFrame

    @cached_property
    def rows(self) -> pd.DataFrame:
        """Up to the last load, each with its `day`."""
        absent = {"q05": np.nan, "q95": np.nan, "fallback": "", "warnings": ""}
        rows = self.table.assign(**{k: v for k, v in absent.items() if k not in self.table})
        rows = rows[rows["time"] <= rows["time"][rows["actual"].notna()].max()]
        return rows.assign(day=rows["time"].dt.tz_localize(None).dt.normalize())

    @property
    def period(self) -> str:
        return words.period(self.table["time"].min(), self.table["time"].max(), self.step)

    @cached_property
    def measure(self) -> str:
        """MAPE, unless percentages of this load would mislead."""
        load = self.rows["actual"]
        return "MAE" if load.min() <= NEAR_ZERO * load.abs().mean() else "MAPE"

    @cached_property
    def scores(self) -> dict[str, float]:
        return score_stored(self.rows)

    @cached_property
    def days(self) -> pd.DataFrame:
        """Each scored day's error and bias."""
        rows = self.rows.dropna(subset="actual")
        bias = rows["forecast"] - rows["actual"]
        error = bias.abs() * (100 / rows["actual"] if self.measure == "MAPE" else 1)
        return pd.DataFrame({"error": error, "bias": bias}).groupby(rows["day"]).mean()

    def number(self, value: float, *, signed: bool = False) -> str:
        return words.number(value, 4, signed=signed, like=self.rows["actual"].abs().max())

    def tiles(self) -> Iterator[tuple[str, str, str]]:
        scores, bias = self.scores, (self.rows["forecast"] - self.rows["actual"]).mean()
        if self.measure == "MAPE":
            yield "MAPE", words.percent(scores["mape"]), "mean error, as a share of the load"
        yield "MAE", self.number(scores["mae"]), "mean error, in the load's unit"
        yield "Bias", self.number(bias, signed=True), "forecast minus load"
        if "coverage_90" in scores:
            yield "In 90% interval", words.percent(scores["coverage_90"], 0), "of the load"
        yield "Left out", left_out_cell(scores), "missing or impossible readings"

    def load_plot(self) -> tuple[str, Plot]:
        """A title, and the load of the whole period or, if that is long, around its worst day."""
        rows, title = self.rows.drop_duplicates("time", keep="last"), "Forecast and load"
        if self.step.unit == "minute" and len(self.days) > SHOWN_DAYS:
            rows = rows[(rows["day"] - self.days["error"].idxmax()).abs().dt.days <= 3]
            title = "The week around the worst day"
        times = self._times(rows)
        rows = rows.set_index("time").reindex(times)
        curves = [
            Curve("Measured", rows["actual"], ACTUAL, width=1.3),
            Curve("Forecast", rows["forecast"], MODEL),
            Curve("90% interval", rows["q05"], OUTER, upper=rows["q95"]),
        ]
        return title, Plot(times, self.step, curves)

    def error_plot(self) -> Plot | None:
        if self.step.minutes > 1440 or len(self.days) <= WORST:
            return None
        errors = self.days["error"].asfreq("D")
        name = "MAPE, %" if self.measure == "MAPE" else "MAE"
        return Plot(pd.DatetimeIndex(errors.index), Span(1, "day"), [Curve(name, errors, MODEL)])

    def worst(self) -> Listing:
        rows = []
        for day, error, bias in self.days.nlargest(WORST, "error").itertuples():
            own = self.rows[self.rows["day"] == day]
            marks = {name for cell in {*own["fallback"], *own["warnings"]} for name in split(cell)}
            name = f"{words.day(day)} {day.year}"
            rows.append(
                [
                    words.date(day, self.step) if self.step.unit == "month" else name,
                    words.percent(error) if self.measure == "MAPE" else self.number(error),
                    self.number(bias, signed=True),
                    ", ".join(sorted(marks)),
                ]
            )
        return Listing(["For", self.measure, "Bias", "Marks"], rows)

    def _times(self, rows: pd.DataFrame) -> pd.DatetimeIndex:
        """Every interval, so that one without a forecast shows as a gap."""
        zone = str(rows["time"].dt.tz)
        first, last = (time.tz_convert("UTC") for time in rows["time"].agg(["min", "max"]))
        return grid(first, last, self.step, zone).tz_convert(zone)


def backfill_page(past: Hindsight, counts: str, notes: Sequence[str] = ()) -> str:
    lead = (
        f"Forecasts: {counts}. A backfill makes each from the data of its issue time. "
        "A day that went out live keeps that forecast."
    )
    notes = [*notes, *(adjustment_notes(past.scores) if len(past.rows) else [])]
    return _page("Backfill", past, "trial", "What would have been forecast", lead, notes=notes)


def retrain_page(
    past: Hindsight, decision: Decision, why: str, champion: int | None, notes: Sequence[str] = ()
) -> str:
    """`past` is the challenger's holdout, and `champion` the version that is in use now."""
    if not decision.promote:
        stays = f"version {champion} stays the champion" if champion else "there is no champion"
        tone, title = "unclear", f"Refused: {stays}"
    else:
        verb = "Refitted" if decision.refit else "Promoted"
        tone, title = "better", f"{verb}: version {champion} is the champion"
    errors = {
        "The new model (challenger)": decision.challenger,
        "The model before (champion)": None if decision.refit else decision.champion,
        "The naive forecast": decision.naive,
    }
    race = {name: error for name, error in errors.items() if error is not None}
    metric = decision.metric.upper()
    return _page("Retrain", past, tone, title, why, race=race, metric=metric, notes=notes)


def _page(kind: str, past: Hindsight, tone: str, headline: str, lead: str, **more: Any) -> str:
    told = {"kind": kind, "tone": tone, "headline": headline, "lead": lead, "race": {}}
    return render(
        "period.html.j2", {}, title=past.name, subtitle=past.period, past=past, **told | more
    )


def summary_page(
    kind: str,
    project: str,
    table: TextTable,
    failures: Mapping[str, str],
    links: Mapping[str, str],
    notes: Sequence[str],
) -> str:
    """A job's many series, those with the rarest outcome first, and `links` to some pages."""
    header, rows = table
    outcomes = Counter(row[1] for row in rows)
    return render(
        "periods.html.j2",
        {},
        title=project,
        subtitle=f"{len(rows) + len(failures):,} series",
        kind=kind,
        header=[words.capital(name) for name in header],
        rows=sorted(rows, key=lambda row: (outcomes[row[1]], row)),
        failures=[{"series": name, "error": text} for name, text in failures.items()],
        links=links,
        notes=notes,
    )
