"""Past forecasts beside the load that came: of a backtest, a holdout, or the record."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from lagwise.clock.grid import Span, grid
from lagwise.evaluation.drift import score_stored
from lagwise.evaluation.scoring import mape_fault
from lagwise.forecasting.quality import split
from lagwise.report import words
from lagwise.report.charts import ACTUAL, MODEL
from lagwise.report.svg import OUTER, Curve, Plot
from lagwise.report.tables import Table
from lagwise.store.forecast_rows import BACKFILL

WORST, SHOWN_DAYS = 7, 16
"""The days that are listed, and the most that one chart of the load can tell apart."""
_OPTIONAL = dict.fromkeys(["q05", "q95"], float("nan"))
_OPTIONAL_TEXT = dict.fromkeys(["kind", "fallback", "warnings", "adjustment"], "")


@dataclass(eq=False)
class BacktestView:
    """Errors are actual minus forecast, and times are on the series' clock."""

    name: str
    step: Span
    table: pd.DataFrame

    @property
    def period(self) -> str:
        """What the errors are summed up by."""
        if not self.step.above_daily:
            return "day"
        return {"1 week": "week", "1 month": "month"}.get(words.duration(self.step), "period")

    @cached_property
    def rows(self) -> pd.DataFrame:
        """Every forecast, with `wall`, `day`, `error`, and `held`: 100 within the 90% interval."""
        rows = pd.DataFrame(_OPTIONAL | _OPTIONAL_TEXT | dict(self.table.items()))
        wall, actual = rows["time"].dt.tz_localize(None), rows["actual"]
        held = 100.0 * actual.between(rows["q05"], rows["q95"])
        held = held.where(actual.notna() & rows["q05"].notna())
        return rows.assign(
            wall=wall, day=wall.dt.floor("D"), error=actual - rows["forecast"], held=held
        )

    @cached_property
    def arrived(self) -> pd.DataFrame:
        """The rows up to the last load."""
        return self.rows[self.rows["time"] <= self.rows.dropna(subset="actual")["time"].max()]

    @cached_property
    def scores(self) -> dict[str, Any]:
        return score_stored(self.arrived) | {"bias": self.rows["error"].mean()}

    @cached_property
    def mape_fault(self) -> str | None:
        return mape_fault(self.rows["actual"], self.scores)

    @property
    def measure(self) -> str:
        """The metric that a page leads with: MAPE, or MAE where that would mislead."""
        return "MAE" if self.mape_fault else "MAPE"

    def amount(self, value: float | None) -> str:
        """A value of `measure`, as text."""
        if self.mape_fault:
            return words.number(value, like=self.scores.get("mae"))
        return words.percent(value)

    @property
    def others(self) -> dict[str, str]:
        """The columns whose errors stand beside the forecast's, with their headings."""
        adjusted = "model_forecast" in self.table and any(self.arrived["adjustment"])
        return {"model_forecast": "The model's own"} if adjusted else {}

    @cached_property
    def losses(self) -> pd.DataFrame:
        """Each point's share of `measure`, for the forecast and the `others`."""
        actual = self.rows["actual"]
        scale = 1 if self.mape_fault else actual.abs().where(actual != 0) / 100
        return self.rows[["forecast", *self.others]].sub(actual, axis=0).abs().div(scale, axis=0)

    @cached_property
    def daily(self) -> pd.DataFrame:
        """`losses` by day, of the days that have a reading."""
        return self.losses.groupby(self.rows["day"]).mean().dropna(subset="forecast")

    def worst(self, count: int = WORST) -> Table:
        return self._listed(self.daily.nlargest(count, "forecast").index)

    @cached_property
    def latest(self) -> Table:
        """Every day, the latest first."""
        return self._listed(self.daily.index[::-1])

    def _listed(self, days: Iterable[pd.Timestamp]) -> Table:
        """A row of scores for each of `days`. Its last cell holds the day's quality flags."""
        by_day = self.rows.dropna(subset="actual").groupby("day")
        own = ((day, by_day.get_group(day)) for day in days)
        return Table.of(self._cells(*day) | {"Flags": self._flags(*day)} for day in own)

    def _cells(self, day: pd.Timestamp, rows: pd.DataFrame) -> dict[str, str]:
        step, dates = self.step, self.daily.index
        name = words.day(day) + f" {day.year}" * ((dates[-1] - dates[0]).days > 300)
        if step.unit == "minute" and rows["time"].nunique() * step.minutes < 1380:
            name += " (in part)"
        cells = {"For": words.date(day, step) if step.unit == "month" else name}
        for column, heading in {"forecast": self.measure, **self.others}.items():
            cells[heading] = self.amount(self.daily.at[day, column])
        cells["Bias"] = self.number(rows["error"].mean(), signed=True)
        if "coverage_90" in self.scores:
            cells["In 90% interval"] = words.percent(rows["held"].mean(), 0)
        return cells

    def _flags(self, day: pd.Timestamp, rows: pd.DataFrame) -> str:
        flags = {name for cell in {*rows["fallback"], *rows["warnings"]} for name in split(cell)}
        flags |= {BACKFILL} & {*rows["kind"]} | ({"adjusted"} if any(rows["adjustment"]) else set())
        return ", ".join(sorted(flags))

    def number(self, value: float, *, signed: bool = False) -> str:
        """A load, with the same decimals as every other."""
        return words.number(value, 4, signed=signed, like=self._size)

    @cached_property
    def _size(self) -> float:
        return float(self.rows["actual"].abs().max())

    def load_plot(self) -> tuple[str, Plot]:
        """A title, and the load of the whole period or, if that is long, around its worst day."""
        rows, title = self.arrived.drop_duplicates("time", keep="last"), "Forecast and load"
        if self.step.unit == "minute" and len(self.daily) > SHOWN_DAYS:
            rows = rows[(rows["day"] - self.daily["forecast"].idxmax()).abs().dt.days <= 3]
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
        if self.step.above_daily or len(self.daily) <= WORST:
            return None
        errors, name = self.daily["forecast"].asfreq("D"), "MAE" if self.mape_fault else "MAPE, %"
        return Plot(pd.DatetimeIndex(errors.index), Span(1, "day"), [Curve(name, errors, MODEL)])
