"""The forecast history: past forecasts and their errors.

It gives the next forecast its weights and its intervals, and other series what they need to know of
this one. With `model.feedback` it also corrects that forecast: errors persist for days, so part of
the next one can be foreseen.
"""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lagwise.arrays import Floats, Ints
from lagwise.cleaning.clean import Cleaned
from lagwise.cleaning.level_shift import LevelShift
from lagwise.clock.grid import to_wall
from lagwise.clock.schedule import Schedule
from lagwise.forecasting.bias import recent_bias
from lagwise.forecasting.intervals import FAST, as_sent, error_size, ratio_quantiles
from lagwise.quantiles import STANDARD

SIGNALS = 5
SIGNAL_FORECASTS = 80
"""Forecasts whose errors make the signals."""
HALF_LIVES = (0.3, 4.0, 20.0)
"""In forecasts: nearly the last error alone, the last few, and the last month or so."""
PRIOR = np.array([0.05, 0.15, 0.1, 0.0, 0.0])
PRIOR_FORECASTS = 40
"""The prior weights count as much as this many forecasts."""
CLIP = 3.0
"""An error counts up to this many usual sizes: one odd day must not tilt the next week."""
MEMORY = 365
"""How many forecasts are remembered."""
WINDOW = 120
"""How many of them give paths their order, and other series something to go by."""
DAYS = 28
"""Both reach back so many days at least, however many forecasts a day has."""
RECENT, CORRECTED = 28, 1.1
"""The forecasts that show a correction of the load, and the least factor that matters."""


def error_signals(errors: Floats, age: Ints, size: Floats) -> Floats:
    """By lead: three fading means of its errors, its error a week ago, and the freshest errors.

    `errors` has a row for each past forecast, and NaN for what has not arrived. `age` counts the
    steps from each error's time to the cutoff.
    """
    signals = np.zeros((errors.shape[1], SIGNALS))
    if np.isnan(size).any():
        return signals
    recent = np.clip(errors[-SIGNAL_FORECASTS:], -CLIP * size, CLIP * size)
    seen, values = ~np.isnan(recent), np.nan_to_num(recent)
    fading = 0.5 ** (np.arange(len(recent))[::-1] / np.array(HALF_LIVES)[:, None])
    signals[:, :3] = (fading @ values / np.maximum(fading @ seen, 1e-6)).T
    if len(recent) >= 7:
        signals[:, 3] = values[-7]
    freshness = seen * 0.5 ** np.clip(4 * age[-SIGNAL_FORECASTS:] / errors.shape[1], 0, 60)
    signals[:, 4] = size * np.sum(freshness * values / size) / max(freshness.sum(), 1e-6)
    return signals


def feedback_weights(signals: Floats, errors: Floats, size: Floats) -> Floats:
    """The mix of signals that best foretold past errors: a ridge regression towards `PRIOR`."""
    seen = ~np.isnan(errors)
    if np.isnan(size).any() or not seen.any():
        return np.zeros(SIGNALS)
    X = (signals * (seen / size)[:, :, None]).reshape(-1, SIGNALS)
    y = np.clip(np.nan_to_num(errors) / size, -CLIP, CLIP).ravel()
    # In units of the usual size, a signal's square is about a half.
    strength = 0.5 * PRIOR_FORECASTS * errors.shape[1]
    return np.asarray(
        np.linalg.solve(X.T @ X + strength * np.eye(SIGNALS), X.T @ y + strength * PRIOR)
    )


@dataclass(frozen=True, eq=False)
class ForecastHistory:
    """A row for each origin, oldest first, and a column for each lead.

    One that is only for scoring, as `of` makes it, has no more than the forecasts and the actuals.
    """

    start: Ints
    """Each origin's first position, counted from 1970."""
    cutoff: Ints
    """The first position that it had not seen, also from 1970."""
    raw: Floats
    """The model's own forecast."""
    forecast: Floats
    """The same after any error feedback."""
    actual: Floats
    size: Floats
    """The size of error that was expected when the forecast was made."""
    signals: Floats
    """What the earlier errors suggested then, along a third axis; empty without feedback."""
    members: Floats
    """Each member's forecast, along a third axis; empty for an ensemble of one."""
    spread: Floats
    """The width of the members' own quantiles, along a third axis; empty if they have none."""

    @classmethod
    def of(cls, start: Ints, cutoff: Ints, forecast: Floats, actual: Floats) -> "ForecastHistory":
        none = np.empty((*forecast.shape, 0), dtype=np.float32)
        return cls(start, cutoff, forecast, forecast, actual, forecast[:, :0], none, none, none)

    @classmethod
    def empty(cls, horizon: int, *, feedback: bool = False) -> "ForecastHistory":
        start, none = np.empty(0, dtype=np.int64), np.empty((0, horizon))
        signals = np.empty((0, horizon, SIGNALS * feedback), dtype=np.float32)
        return replace(cls.of(start, start, none, none), size=none, signals=signals)

    @classmethod
    def sent(
        cls, rows: pd.DataFrame, cleaned: Cleaned, schedule: Schedule, cutoff: int
    ) -> "ForecastHistory":
        """What went out, from stored `issued`, `start`, `time`, `forecast`; at `cutoff`'s level."""
        grid = schedule.grid
        start, target = (
            grid.locate(to_wall(pd.DatetimeIndex(rows[key]), grid.zone))
            for key in ("start", "time")
        )
        values = rows["forecast"].to_numpy(dtype=float, copy=True)
        known = schedule.cutoffs(pd.DatetimeIndex(rows["issued"]))
        values /= np.where(cleaned.aligned.size > 0, cleaned.aligned.size, np.nan).take(
            target, mode="clip"
        )
        for then in np.unique(known).tolist() if cleaned.anomalies else ():
            values[known == then] = cleaned.moved(then, cutoff).applied(values[known == then])
        kept = (start >= 0) & (target - start < schedule.horizon)
        starts, first, row = np.unique(start[kept], return_index=True, return_inverse=True)
        table = np.full((len(starts), schedule.horizon), np.nan)
        table[row, (target - start)[kept]] = values[kept]
        actual = at_positions(cleaned.aligned.measured, starts, schedule.horizon)
        return cls.of(starts + grid.epoch, known[kept][first] + grid.epoch, table, actual)

    def __getitem__(self, which: Any) -> "ForecastHistory":
        return ForecastHistory(*(getattr(self, field.name)[which] for field in fields(self)))

    def targets(self) -> Ints:
        return self.start[:, None] + np.arange(self.raw.shape[1])

    def known_before(self, cutoff: int) -> "ForecastHistory":
        """Without the readings from `cutoff` on, which is counted from 1970."""
        return replace(self, actual=np.where(self.targets() < cutoff, self.actual, np.nan))

    def reach(self, row: int, count: int, per_day: int) -> int:
        """The first of the `count` forecasts before `row`, or of `DAYS` days if that is earlier."""
        by_days = np.searchsorted(self.start, self.start[row] - DAYS * per_day)
        return max(0, min(range(len(self.start))[row] - count, int(by_days)))

    def alike(self, row: int, count: int, per_day: int) -> Ints:
        """The rows within `reach` that began at the same time of day, or all if those are few.

        Errors by night say little of those at noon.
        """
        rows = np.arange(self.reach(row, count, per_day), range(len(self.start))[row])
        same = rows[(self.start[row] - self.start[rows]) % per_day == 0]
        return same if len(same) >= FAST else rows

    def as_of(self, row: int, per_day: int) -> "ForecastHistory":
        """The last `WINDOW` as they stood when the forecast `row` was made, and that one."""
        rows = slice(self.reach(row, WINDOW, per_day), range(len(self.start))[row] + 1)
        return self[rows].known_before(int(self.cutoff[row]))

    def compact(self) -> "ForecastHistory":
        """To be stored. Before the last `MEMORY` only the errors count, and to a few digits."""
        own, old = self[np.arange(len(self.start))], slice(None, -MEMORY - 1)
        for values, bits in ((own.forecast, 16), (own.size, 8)):
            fraction, exponent = np.frexp(values[old])
            values[old] = np.ldexp(np.round(fraction * 2**bits), exponent - bits)
        own.raw[old], own.members[old], own.signals[old] = own.forecast[old], np.nan, 0
        return own

    def at(self, values: Floats, starts: Ints) -> Floats:
        """The rows of `values` for these origins; empty where there is none."""
        rows = np.searchsorted(self.start, starts).clip(max=len(self.start) - 1)
        return np.where((self.start[rows] == starts)[:, None], values[rows], np.float32("nan"))

    def after(self, shift: LevelShift, onset: int) -> "ForecastHistory":
        """At the level after `shift`, and without the forecasts since its `onset` (from 1970)."""
        unaware = np.where(self.targets() < onset, 1, np.float32("nan"))
        return replace(
            self,
            raw=shift.applied(self.raw) * unaware,
            forecast=shift.applied(self.forecast) * unaware,
            actual=shift.applied(self.actual) * unaware,
            size=self.size * shift.factor,
            signals=self.signals * shift.factor,
            members=shift.applied(self.members) * unaware[..., None],
            spread=self.spread * shift.factor,
        )

    def in_unit_of(self, measured: Floats, epoch: int) -> "ForecastHistory":
        """Scaled to `measured`, if the load that it was scored on has been corrected since."""
        recent = self[-RECENT:]
        now = at_positions(measured, recent.start - epoch, self.raw.shape[1])
        both = ~np.isnan(now + recent.actual)
        new, old = (np.abs(np.where(both, each, 0)).sum(axis=1) for each in (now, recent.actual))
        ratios = new[new * old > 0] / old[new * old > 0]
        factor = float(np.median(ratios)) if len(ratios) else 1
        if 1 / CORRECTED < factor < CORRECTED:
            return self
        return self.after(LevelShift(factor), len(measured) + epoch)

    def member_errors(
        self, start: Ints, members: Floats, measured: Floats, epoch: int
    ) -> tuple[Floats, Ints]:
        """The errors and targets of the earlier forecasts and of `members`, as in `extended`."""
        record = self._with_rows(start, start, members[..., 0], measured, epoch, members=members)
        return record.actual[..., None] - record.members, record.targets() - epoch

    def extended(
        self,
        start: Ints,
        cutoff: Ints,
        raw: Floats,
        measured: Floats,
        epoch: int,
        *,
        levels: ArrayLike = STANDARD,
        members: Floats | None = None,
        spread: Floats | None = None,
        share: Floats | None = None,
        sent: "ForecastHistory | None" = None,
        per_day: int = 1,
        unbias: bool = False,
    ) -> tuple["ForecastHistory", Floats, Floats]:
        """The record with the model's forecasts `raw` added, then those corrected, and quantiles.

        `start` and `cutoff` are positions in `measured`, whose first is `epoch` steps from 1970.
        Each forecast goes by the errors that had arrived at its cutoff. Where a forecast was
        `sent`, its errors count for the intervals in place of the record's own. If members
        have quantiles, their `spread` decides that `share` of each forecast's size of error.
        A day has `per_day` positions. With `unbias`, the forecasts' recent bias is taken out.
        The `levels` may differ by origin and lead.
        """
        record = self._with_rows(start, cutoff, raw, measured, epoch, members, spread)
        first = len(record.start) - len(start)
        quantiles = np.empty((*raw.shape, np.shape(levels)[-1]))
        levels = np.broadcast_to(levels, quantiles.shape)
        for row in range(first, len(record.start)):
            past = record[record.alike(row, MEMORY, per_day)].known_before(record.cutoff[row])
            errors: Floats = past.actual - past.forecast
            size = error_size(errors)
            if share is not None:
                own = error_size(errors / past.spread[..., 0]) * record.spread[row, :, 0]
                size = np.where(np.isnan(own), size, size + share[row - first] * (own - size))
            record.size[row] = size
            if record.signals.size:
                record._feed_back(row)
            elif unbias:
                record.forecast[row] += recent_bias(past.actual - past.raw, per_day)
            # The first forecasts had no errors to go by; today's size stands in for theirs.
            sizes = np.where(np.isnan(past.size), size, past.size)
            if sent is not None and len(sent.start) and row == len(record.start) - 1:
                real = past.actual - sent.at(sent.forecast, past.start)
                errors, sizes, size = as_sent(errors, real, sizes, size)
            offsets = ratio_quantiles(errors / sizes, levels[row - first]) * size[:, None]
            quantiles[row - first] = record.forecast[row][:, None] + offsets
        return record[record.reach(-1, MEMORY, per_day) :], record.forecast[first:], quantiles

    def _feed_back(self, row: int) -> None:
        """Correct the forecast `row` by the latest errors, whatever their time of day."""
        past = self[max(0, row - MEMORY) : row].known_before(self.cutoff[row])
        errors, size = past.actual - past.raw, error_size(past.actual - past.forecast)
        self.signals[row] = error_signals(errors, self.cutoff[row] - past.targets(), size)
        self.forecast[row] += self.signals[row] @ feedback_weights(past.signals, errors, size)

    def _with_rows(
        self,
        start: Ints,
        cutoff: Ints,
        raw: Floats,
        measured: Floats,
        epoch: int,
        members: Floats | None = None,
        spread: Floats | None = None,
    ) -> "ForecastHistory":
        """With these forecasts in place of any from `start` on, and the readings since."""
        old, blank = self[self.start < start[0] + epoch], np.full_like(raw, np.nan)
        signals = np.zeros((len(raw), *self.signals.shape[1:]), dtype=np.float32)
        given = (signals[..., :0] if one is None else one.astype("f4") for one in (members, spread))
        new = ForecastHistory(
            start + epoch, cutoff + epoch, raw, raw, blank, blank, signals, *given
        )
        columns = []
        for name, later in vars(new).items():
            # Another ensemble's members tell nothing of these.
            if (earlier := getattr(old, name)).shape[1:] != later.shape[1:]:
                earlier = np.full((len(earlier), *later.shape[1:]), np.float32("nan"))
            columns.append(np.concatenate([earlier, later]))
        record = ForecastHistory(*columns)
        read = at_positions(measured, record.start - epoch, raw.shape[1])
        return replace(record, actual=np.where(np.isnan(record.actual), read, record.actual))


@dataclass(frozen=True, eq=False)
class BaseForecast:
    """A series' own forecasts, before they are reconciled."""

    table: pd.DataFrame
    """The columns of forecasts.csv, with `fallback` and `warnings`."""
    track: ForecastHistory | None
    """Its last forecasts are those of `table`. A stand-in for a model has none."""


def at_positions(values: Floats, starts: Ints, horizon: int) -> Floats:
    """By start and lead; empty beyond `values`."""
    targets = starts[:, None] + np.arange(horizon)
    inside = (targets >= 0) & (targets < len(values))
    return np.where(inside, values.take(targets, mode="clip"), np.nan)
