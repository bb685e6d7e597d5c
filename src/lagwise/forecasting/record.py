"""Past out-of-sample forecasts, from which the next is corrected and given its intervals."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from lagwise.arrays import Floats, Ints
from lagwise.cleaning.jump import Jump
from lagwise.forecasting.feedback import SIGNALS, error_signals, feedback_weights
from lagwise.forecasting.intervals import as_sent, error_size, ratio_quantiles
from lagwise.forecasting.sent import Sent
from lagwise.quantiles import STANDARD

MEMORY = 365
"""How many forecasts are remembered."""
RECENT, CORRECTED = 28, 1.1
"""The forecasts that show a correction of the load, and the least factor that matters."""


@dataclass(frozen=True, eq=False)
class Record:
    """A row for each origin, oldest first, and a column for each lead."""

    start: Ints
    """Each origin's first position, counted from 1970."""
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
    """Each member's forecast, along a third axis; empty for a single model."""

    @classmethod
    def empty(cls, horizon: int, *, feedback: bool = False) -> "Record":
        none = np.empty((0, horizon))
        signals = np.empty((0, horizon, SIGNALS * feedback), dtype=np.float32)
        return cls(np.empty(0, dtype=np.int64), none, none, none, none, signals, signals[..., :0])

    def __getitem__(self, which: Any) -> "Record":
        return Record(*(getattr(self, field.name)[which] for field in fields(self)))

    def targets(self) -> Ints:
        return self.start[:, None] + np.arange(self.raw.shape[1])

    def known_before(self, cutoff: int) -> "Record":
        """Without the readings from `cutoff` on, which is counted from 1970."""
        return replace(self, actual=np.where(self.targets() < cutoff, self.actual, np.nan))

    def after(self, jump: Jump, epoch: int) -> "Record":
        """At the level after `jump`, and without the forecasts that it took by surprise."""
        unaware = np.where(self.targets() < jump.onset + epoch, 1, np.float32("nan"))
        return replace(
            self,
            raw=jump.applied(self.raw) * unaware,
            forecast=jump.applied(self.forecast) * unaware,
            actual=jump.applied(self.actual) * unaware,
            size=self.size * jump.factor,
            signals=self.signals * jump.factor,
            members=jump.applied(self.members) * unaware[..., None],
        )

    def in_unit_of(self, measured: Floats, epoch: int) -> "Record":
        """Scaled to `measured`, if the load that it was scored on has been corrected since."""
        recent = self[-RECENT:]
        targets = recent.targets() - epoch
        now = np.where(targets < len(measured), measured.take(targets, mode="clip"), np.nan)
        both = (targets >= 0) & ~np.isnan(now + recent.actual)
        new, old = (np.abs(np.where(both, each, 0)).sum(axis=1) for each in (now, recent.actual))
        ratios = new[new * old > 0] / old[new * old > 0]
        factor = float(np.median(ratios)) if len(ratios) else 1
        if 1 / CORRECTED < factor < CORRECTED:
            return self
        return self.after(Jump(len(measured), len(measured), factor), epoch)

    def member_errors(
        self, start: Ints, members: Floats, measured: Floats, epoch: int
    ) -> tuple[Floats, Ints]:
        """The errors and targets of the earlier forecasts and of `members`, as in `extended`."""
        record = self._with_rows(start + epoch, members[..., 0], members)._measured(measured, epoch)
        return record.actual[..., None] - record.members, record.targets() - epoch

    def extended(
        self,
        start: Ints,
        cutoff: Ints,
        raw: Floats,
        measured: Floats,
        epoch: int,
        *,
        levels: Sequence[float] = STANDARD,
        members: Floats | None = None,
        sent: Sent | None = None,
    ) -> tuple["Record", Floats, Floats]:
        """The record with the model's forecasts `raw` added, then those corrected, and quantiles.

        `start` and `cutoff` are positions in `measured`, whose first is `epoch` steps from 1970.
        Each forecast goes by the errors that had arrived at its cutoff. Where a forecast was
        `sent`, its errors count for the intervals in place of the record's own.
        """
        record = self._with_rows(start + epoch, raw, members)._measured(measured, epoch)
        targets = record.targets() - epoch
        first = len(record.start) - len(start)
        quantiles = np.empty((*raw.shape, len(levels)))
        for row in range(first, len(record.start)):
            remembered = slice(max(0, row - MEMORY), row)
            past, age = record[remembered], cutoff[row - first] - targets[remembered]
            actual = np.where(age > 0, past.actual, np.nan)
            errors = actual - past.forecast
            size = record.size[row] = error_size(errors)
            if record.signals.size:
                record.signals[row] = error_signals(actual - past.raw, age, size)
                weights = feedback_weights(past.signals, actual - past.raw, size)
                record.forecast[row] += record.signals[row] @ weights
            # The first forecasts had no errors to go by; today's size stands in for theirs.
            sizes = np.where(np.isnan(past.size), size, past.size)
            if sent and row == len(record.start) - 1:
                errors, sizes, size = as_sent(errors, actual - sent.at(past.start), sizes, size)
            offsets = ratio_quantiles(errors / sizes, levels) * size[:, None]
            quantiles[row - first] = record.forecast[row][:, None] + offsets
        return record[-MEMORY - 1 :], record.forecast[first:], quantiles

    def _with_rows(self, start: Ints, raw: Floats, members: Floats | None) -> "Record":
        """With these forecasts in place of any from `start` on."""
        blank = np.full_like(raw, np.nan)
        signals = np.zeros((len(raw), *self.signals.shape[1:]), dtype=np.float32)
        members = signals[..., :0] if members is None else members.astype(np.float32)
        old, new = (
            self[self.start < start[0]],
            Record(start, raw, raw, blank, blank, signals, members),
        )
        if old.members.shape[1:] != members.shape[1:]:
            old = replace(
                old, members=np.full((len(old.start), *members.shape[1:]), np.float32("nan"))
            )
        names = [field.name for field in fields(self)]
        return Record(*(np.concatenate([getattr(old, n), getattr(new, n)]) for n in names))

    def _measured(self, measured: Floats, epoch: int) -> "Record":
        """With the readings that have arrived since."""
        targets = self.targets() - epoch
        fresh = np.isnan(self.actual) & (targets >= 0) & (targets < len(measured))
        self.actual[fresh] = measured[targets[fresh]]
        return self
