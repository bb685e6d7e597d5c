"""One forecast with what it is set beside. The page, the picture and the terminal all show this."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
import pandas as pd

from lagwise.arrays import Floats
from lagwise.cleaning.clean import Cleaned, clean
from lagwise.clock.grid import grid, seasons, shift, to_wall
from lagwise.config.forecast import limits_of
from lagwise.config.project import Config
from lagwise.evaluation.scoring import measured_load
from lagwise.forecasting import quality
from lagwise.forecasting.adjusted import as_delivered
from lagwise.forecasting.paths import hours_of, is_energy
from lagwise.quantiles import OVERLOAD
from lagwise.report import words
from lagwise.report.backtest_view import BacktestView
from lagwise.report.page import Verdict
from lagwise.series import LOAD, LoadSeries
from lagwise.store.attachments import Explanation
from lagwise.store.forecast_rows import newest, standing

Offset: TypeAlias = pd.Timedelta | pd.DateOffset
RECENT = 7
"""The days whose forecasts are scored; steps, where those are longer."""
CYCLES = 6
"""Weeks of load, or years, by which an impossible reading is told."""
_UNIT = re.compile(r"(?<![^\W_])([kMGT]?)W(h?)(?![^\W_])", re.IGNORECASE)
FALLBACKS = {
    quality.LAST_WEEK: "No model made this forecast. It repeats earlier load",
    quality.NO_WEATHER: "This forecast was made without the weather or any other covariate",
    quality.LATE_LOAD: "The latest load had not arrived, and was filled in",
    quality.BORROWED: "This series has no model yet, and follows those that it resembles",
}
WARNINGS = {
    quality.METER_FAULT: "The latest readings look like a meter's fault",
    quality.SUDDEN_CHANGE: "The load has just leapt",
    quality.MISSING_LOAD: "Most of the last day's load is missing",
    quality.NEW_UNIT: "The load seems to come in a new unit",
    quality.NEW_LEVEL: "The load has moved to a new level",
    quality.SWITCHED_OFF: "The site seems to be switched off",
    quality.CLOCK_SHIFT: "The load's clock seems to have moved",
    quality.WRONG_WEATHER: "The weather cannot be right",
    quality.OLD_WEATHER: "The weather forecast is old",
    quality.UNUSUAL_INPUT: "An input is unlike its past",
    quality.MISSING_STATION: "A weather station is missing",
    quality.RENAMED_HOLIDAY: "A holiday seems to have a new name",
    quality.ABSURD: "The model's forecast was absurd, and was replaced",
    quality.UNUSUAL_FORECAST: "The forecast is unlike the recent load",
    quality.LARGE_ERRORS: "The last day's error was far above the usual",
    quality.WORSE_THAN_NAIVE: "The model has lately done worse than a naive forecast",
    quality.ABSENT_MEMBER: "A member of the model gave no forecast, and the others stood in",
    quality.MEMBER_MISSING: "A member of this total has no forecast",
    quality.MEMBER_FALLBACK: "A member of this total fell back",
    quality.MEMBER_WARNING: "A member's forecast is in doubt",
    quality.UNUSABLE_COSTS: "The bid goes by the usual costs",
}


@dataclass(frozen=True, eq=False)
class RecentHistory:
    """The load and the stored forecasts around a new one: little enough for a worker to send."""

    series: LoadSeries
    stored: pd.DataFrame
    measured: pd.Series
    """By UTC time, without impossible readings."""

    @classmethod
    def around(
        cls,
        table: pd.DataFrame,
        series: LoadSeries,
        stored: pd.DataFrame,
        config: Config,
        cleaned: Cleaned | None = None,
    ) -> "RecentHistory":
        """The forecast's own `cleaned` load serves, unless more has come since its issue time."""
        load, start = series.frame[[LOAD]].loc[: table["time"].iloc[-1]], table["time"].iloc[0]
        last = min(load[LOAD].last_valid_index() or start, start)
        first = max(0, int(load.index.searchsorted(last)) - CYCLES * seasons(series.step)[-1])
        rows = stored[(stored["time"] >= last - cls.reach(series)) & (stored["start"] <= start)]
        recent = replace(series, frame=load.iloc[first:].copy(), vintages=None)
        if (known := recent.frame[LOAD].dropna()).empty:
            return cls(recent, rows, known)
        if not cleaned or cleaned.series.last_load != known.index[-1]:
            cleaned = clean(recent, config)
        return cls(recent, rows, measured_load(cleaned).loc[known.index[0] :].dropna().copy())

    @staticmethod
    def reach(series: LoadSeries) -> pd.Timedelta:
        return (RECENT + 1) * pd.Timedelta(minutes=max(series.step.minutes, 1440))


@dataclass(eq=False)
class ForecastView:
    """One forecast, the load and forecasts before it, and what a reader must be told of it."""

    table: pd.DataFrame
    """The forecast as it goes out, on the series' clock. A what-if also has `unshifted`."""
    past: RecentHistory
    config: Config
    notes: Sequence[str] = ()
    adjustments: Sequence[str] = ()
    """Each in words."""
    unsent: str = ""
    """Why it did not go out."""
    faults: Sequence[str] = ()
    """What failed in storing and delivering it."""
    what_if: str = ""
    explanation: Explanation | None = None

    def __post_init__(self) -> None:
        self.name, self.step = self.past.series.name, self.past.series.step
        self.measured, self.first = self.past.measured, self.table.iloc[0]
        self.times = pd.DatetimeIndex(self.table["time"])
        self.wall = self.times.tz_localize(None)
        self._repeated = self.wall.duplicated(keep=False)

    @cached_property
    def period(self) -> str:
        """Such as "Mon 6 Jan 2014"."""
        first, last, step = self.wall[0], self.wall[-1], self.step
        end = shift(self.times[-1:], step, self.past.series.timezone)[0].tz_convert(self.times.tz)
        if step.unit == "minute" and (first != first.normalize() or end.hour > 1 or end.minute):
            other = f"{words.day(end)} " if last.date() != first.date() else ""
            return f"{words.day(first)} {first.year}, {first:%H:%M} to {other}{end:%H:%M}"
        if step.unit == "month":
            return words.period(first, last, step)
        last = last if step.unit == "minute" else end - pd.Timedelta(hours=12)
        return " to ".join(dict.fromkeys([words.day(first), words.day(last)])) + f" {last.year}"

    def when(self, row: int) -> str:
        """An interval's start, as briefly as tells it from the others."""
        time = self.times[row]
        if self.step.unit != "minute":
            return words.day(time) if self.step.unit == "day" else words.date(time, self.step)
        day = f"{words.day(time)} " if self.wall[0].date() != self.wall[-1].date() else ""
        return f"{day}{time:%H:%M}{f' {time:%Z}' if self._repeated[row] else ''}"

    @cached_property
    def peak(self) -> int:
        """Its row."""
        return int(self.table["forecast"].argmax())

    @cached_property
    def days(self) -> pd.DataFrame:
        """The rows that hold a day's figures, which are those of its likeliest peak time."""
        rows = self.table.reset_index(drop=True)
        return rows[rows["hours"].notna()] if "hours" in rows else rows[:0]

    @cached_property
    def overload(self) -> float:
        """The greatest chance of one on any day; NaN without a capacity."""
        return float(self.table[OVERLOAD].max()) if OVERLOAD in self.table else np.nan

    @property
    def limits(self) -> dict[str, float]:
        """The capacity, by the way in which the load would pass it."""
        lower, upper = limits_of(self.config.forecast.capacity, self.name)
        return {way: at for way, at in (("below", lower), ("above", upper)) if at is not None}

    @property
    def overload_in_words(self) -> str:
        """Such as "of load above 40.00 MW on Mon 6 Jan"."""
        ways = " or ".join(f"{way} {self.number(limit)}" for way, limit in self.limits.items())
        day = words.day(self.times[self.table[OVERLOAD].argmax()])
        return f"of load {f'{ways} {self.unit}'.strip()} on {day}"

    def number(self, value: float | None, *, signed: bool = False) -> str:
        """A load, with the same decimals as every other."""
        return words.number(value, 4, signed=signed, like=self._size)

    @cached_property
    def _size(self) -> float:
        return float(self.table["forecast"].abs().max()) or float(self.measured.abs().max()) or 1.0

    @cached_property
    def unit(self) -> str:
        """As the load's column names it, if it does."""
        found = _UNIT.search(self.past.series.label(LOAD))
        return f"{found[1].upper().replace('K', 'k')}W{found[2].lower()}" if found else ""

    def energy(self, values: Floats | pd.Series) -> tuple[float, str]:
        """Over the real intervals, so that a day has 23, 24 or 25 hours; and in what unit."""
        if is_energy(self.past.series, self.config.data.quantity):
            return float(np.sum(np.asarray(values))), self.unit or "the sum of the load"
        unit = self.unit and f"{self.unit.removesuffix('h')}h"
        return float(np.asarray(values) @ hours_of(self.times, self.step)), unit or "load × hours"

    def at_wall(self, values: pd.Series, wall: pd.DatetimeIndex) -> Floats:
        """`values`, indexed by time, at times on the local clock."""
        local = values.set_axis(to_wall(pd.DatetimeIndex(values.index), self.past.series.timezone))
        return np.asarray(local[~local.index.duplicated()].reindex(wall), dtype=float)

    def load_before(self, back: Offset, wall: pd.DatetimeIndex) -> Floats:
        """The measured load so long before the times `wall`."""
        return self.at_wall(self.measured, wall - back)

    @cached_property
    def earlier(self) -> dict[str, Offset]:
        """How far back yesterday's and last week's load lie; or else last year's."""
        if self.step.above_daily:
            return {"Last year": self.step.offset(seasons(self.step)[-1])}
        week = {"Last week": pd.Timedelta(days=7)}
        if self.step.unit != "minute" or self.measured.empty:
            return week
        # Before a gate closure, today is not over, and yesterday is the last whole day.
        last = self.measured.index[-1].tz_convert(self.times.tz).tz_localize(None)
        end = min(self.wall[-1], self.wall[0] + pd.Timedelta(days=1) - self.step.offset())
        back = max((end - last).ceil("D"), pd.Timedelta(days=1))
        ago = (self.first["issued"].date() - (self.wall[0] - back).date()).days
        return (
            week if back.days == 7 else {"Yesterday" if ago == 1 else "Last whole day": back} | week
        )

    @cached_property
    def lead_in(self) -> pd.DatetimeIndex:
        """The intervals before a forecast that is too short to have a shape of its own."""
        if self.step.unit == "minute" and len(self.times) * self.step.minutes >= 720:
            return self.times[:0]
        count = max(4, 360 // self.step.count) if self.step.unit == "minute" else 14
        zone = self.past.series.timezone
        first = shift(self.times[:1], self.step, zone, -count)[0].tz_convert("UTC")
        return grid(first, self.times[0].tz_convert("UTC"), self.step, zone)[:-1].tz_convert(zone)

    @cached_property
    def last_version(self) -> pd.DataFrame | None:
        """The latest forecast that went out before this one, at this one's times."""
        rows = self.past.stored
        if (rows := newest(rows[rows["time"].isin(self.times)])).empty:
            return None
        rows = as_delivered(rows)
        return rows.drop_duplicates("time").set_index("time").reindex(self.times)

    @cached_property
    def scored(self) -> pd.DataFrame:
        """The last days' forecasts as they went out, with their `actual` load and their `day`."""
        rows = self.past.stored
        rows = standing(rows[rows["start"] < self.times[0]]).sort_values(["time", "issued"])
        rows = as_delivered(rows.assign(actual=self.measured.reindex(rows["time"]).to_numpy()))
        rows = rows[rows["actual"].notna() & (rows["time"] < self.times[0])]
        day = rows["time"].dt.tz_convert(self.times.tz).dt.tz_localize(None).dt.normalize()
        return rows.assign(day=day)[day.isin(day.unique()[-RECENT:])]

    @cached_property
    def recent(self) -> BacktestView | None:
        """Those of `scored`, if there are any."""
        rows = self.scored.assign(time=self.scored["time"].dt.tz_convert(self.times.tz))
        return BacktestView(self.name, self.step, rows) if len(rows) else None


def alerts(view: ForecastView) -> Iterator[Verdict]:
    """What a reader must know before the figures, the gravest first."""
    if view.unsent:
        what = f"What-if, {view.what_if}: not sent" if view.what_if else "Not sent"
        yield Verdict("trial", what, view.unsent)
    for text in view.faults:
        yield Verdict("worse", "Storing or delivering this forecast failed", text)
    if view.overload > view.config.operations.forecast.overload_chance:
        title = f"Overload: {words.chance(view.overload)} chance {view.overload_in_words}"
        yield Verdict("worse", title, mark="overload")
    for name in quality.split(view.first["fallback"]):
        yield Verdict("worse", f"Fallback: {FALLBACKS.get(name, name)}", mark=name)
    for name in quality.split(view.first["warnings"]):
        own = (note.partition(": ")[2] for note in view.notes if note.startswith(f"{name}: "))
        yield Verdict("unclear", f"Warning: {WARNINGS.get(name, name)}", " ".join(own), mark=name)


def other_notes(view: ForecastView) -> list[str]:
    """The notes that no alert has told."""
    told = tuple(f"{name}: " for name in quality.split(view.first["warnings"]))
    return [n for n in dict.fromkeys(view.notes) if not n.startswith(told) and n != view.unsent]
