"""Flags about a forecast's own numbers, and about the errors of those before it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import maximum_filter1d

from lagwise.arrays import Floats
from lagwise.cleaning.aligned import AlignedSeries
from lagwise.cleaning.usual import RECENT, lagged
from lagwise.cleaning.weather_faults import YEAR, turn_of_weather
from lagwise.clock.grid import seasons
from lagwise.errors import amount
from lagwise.forecasting import quality
from lagwise.forecasting.quality import QualityFlag

LEAST = (1.0, 0.4)
"""Widths of the recent range by which any load may rise above it, and fall below it."""
ABSURD = 3
"""Times the largest load ever, or the smallest."""
SURPRISE = 6
"""Times the usual day's error."""
NAIVE = 1.1


@dataclass(eq=False)
class OutputChecks:
    aligned: AlignedSeries
    forecast: Floats
    """By position, the last forecast that was made of it."""

    def of_values(self, values: Floats, start: int, cutoff: int) -> Iterator[QualityFlag]:
        """Against each slot's last four weeks, which hold the naive forecasts."""
        if not np.isfinite(values).all():
            yield QualityFlag(quality.ABSURD, "The forecast holds values that are not numbers.")
            return
        per_day, (tops, widths, records) = self.aligned.grid.per_day, self._ranges
        day, slots = cutoff // per_day, (start + np.arange(len(values))) % per_day
        if day < 7 or not widths[day] > 0:
            return
        beyond = (np.array([values, -values]) - tops[:, day, slots]).max(axis=1) / widths[day]
        seen = np.nan_to_num(records[:, max(7, day - YEAR) : day]).max(axis=1, initial=0)
        if (beyond <= np.maximum(LEAST, 1.5 * seen)).all():
            return
        past, size = np.abs(self.aligned.filled[:cutoff]), np.abs(values).max()
        absurd = size > ABSURD * past.max() or size < past.min() / ABSURD
        yield QualityFlag(
            quality.ABSURD if absurd else quality.UNUSUAL_FORECAST,
            f"The model forecast {amount(values.min())} to {amount(values.max())}, where the "
            f"recent load was {amount(-tops[1, day].max())} to {amount(tops[0, day].max())}. "
            "The load has never strayed so far from the weeks before it.",
        )

    def of_errors(self, cutoff: int) -> Iterator[QualityFlag]:
        per_day = self.aligned.grid.per_day
        count = min(2 * RECENT, cutoff // per_day)
        errors, naive = (each[cutoff - count * per_day : cutoff] for each in self._errors)
        scored = ~np.isnan(errors).reshape(count, per_day)
        daily = np.nan_to_num(errors).reshape(count, per_day).sum(1) / np.maximum(scored.sum(1), 1)
        whole = 4 * scored.sum(axis=1) >= per_day
        if whole.sum() < 14:
            return
        before = daily[:-1][whole[:-1]]
        usual = max(np.median(before), before.mean() / 2)
        ratio, earlier = (daily[-1] / usual, daily[-3:-1].min() / usual) if usual > 0 else (0, 0)
        if whole[-1] and ratio > SURPRISE and not self._explained(cutoff, earlier < SURPRISE / 2):
            yield QualityFlag(
                quality.LARGE_ERRORS,
                f"Over the last day the model was off by {ratio:.0f} times as much as "
                "usual. Either the load has changed, or the latest data is wrong.",
            )
        both = ~np.isnan(errors + naive)
        ours, theirs = errors[both].sum(), naive[both].sum()
        if 0 < NAIVE * theirs < ours:
            yield QualityFlag(
                quality.WORSE_THAN_NAIVE,
                f"In its latest forecasts the model had {ours / theirs:.1f} times the error of "
                "the naive forecast. Try `lagwise retrain --search`.",
            )

    def _explained(self, cutoff: int, first: bool) -> bool:
        """Whether a holiday or the weather accounts for the last day. Not every day off is in the
        calendar, so the `first` two bad days are excused if the load has been like that lately.
        """
        aligned, (tops, widths, _) = self.aligned, self._ranges
        per_day, days = aligned.grid.per_day, aligned.days
        day = np.arange(cutoff - per_day, cutoff)
        load, before = aligned.filled[day], day[0] // per_day
        outside = (np.array([load, -load]) - tops[:, before, day % per_day]).max(axis=0)
        return bool(
            days.unlike_its_weekday[days.of_position[day]].any()
            or turn_of_weather(aligned.covariates, len(aligned.grid), per_day)[day].mean() > 0.4
            or (first and np.maximum(outside, 0).mean() < 0.06 * widths[before])
        )

    @cached_property
    def _ranges(self) -> tuple[Floats, Floats, Floats]:
        """By day: each slot's highest load before it, the range's width, and how far it went.

        The first and last have a leading axis, for the load and for its negative.
        """
        days = self.aligned.filled.reshape(-1, self.aligned.grid.per_day)
        both = np.array([days, -days])
        tops = maximum_filter1d(both, RECENT, axis=1, mode="nearest", origin=(RECENT - 1) // 2)
        tops = np.concatenate([tops[:, :1], tops], axis=1)
        extremes = tops.max(axis=2)
        widths = np.maximum(extremes.sum(axis=0), 0.2 * np.abs(extremes).max(axis=0))
        beyond = (both - tops[:, :-1]).max(axis=2)
        return tops, widths, beyond / np.where(widths > 0, widths, np.nan)[:-1]

    @cached_property
    def _errors(self) -> tuple[Floats, Floats]:
        """The model's and the naive forecast's."""
        measured, season = self.aligned.measured, seasons(self.aligned.grid.step)[-1]
        [naive] = lagged(measured, [season])
        return np.abs(measured - self.forecast), np.abs(measured - naive)
