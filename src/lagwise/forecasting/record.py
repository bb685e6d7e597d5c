"""Past out-of-sample forecasts, from which the next is corrected and given its intervals."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from lagwise.arrays import Floats, Ints
from lagwise.forecasting.feedback import SIGNALS, error_signals, feedback_weights
from lagwise.forecasting.intervals import QUANTILES, error_size, ratio_quantiles

MEMORY = 365
"""How many forecasts are remembered."""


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

    @classmethod
    def empty(cls, horizon: int, *, feedback: bool = False) -> "Record":
        none = np.empty((0, horizon))
        signals = np.empty((0, horizon, SIGNALS * feedback), dtype=np.float32)
        return cls(np.empty(0, dtype=np.int64), none, none, none, none, signals)

    def __getitem__(self, which: Any) -> "Record":
        return Record(*(getattr(self, field.name)[which] for field in fields(self)))

    def targets(self) -> Ints:
        return self.start[:, None] + np.arange(self.raw.shape[1])

    def known_before(self, cutoff: int) -> "Record":
        """Without the readings from `cutoff` on, which is counted from 1970."""
        return replace(self, actual=np.where(self.targets() < cutoff, self.actual, np.nan))

    def extended(
        self, start: Ints, cutoff: Ints, raw: Floats, measured: Floats, epoch: int
    ) -> tuple["Record", Floats, Floats]:
        """The record with the model's forecasts `raw` added, then those corrected, and quantiles.

        `start` and `cutoff` are positions in `measured`, whose first is `epoch` steps from 1970.
        Each forecast goes by the errors that had arrived at its cutoff.
        """
        record = self[self.start < start[0] + epoch]._with_rows(start + epoch, raw)
        targets = record.targets() - epoch
        fresh = np.isnan(record.actual) & (targets >= 0) & (targets < len(measured))
        record.actual[fresh] = measured[targets[fresh]]
        first = len(record.start) - len(start)
        quantiles = np.empty((*raw.shape, len(QUANTILES)))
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
            ratios = errors / np.where(np.isnan(past.size), size, past.size)
            offsets = ratio_quantiles(ratios) * size[:, None]
            quantiles[row - first] = record.forecast[row][:, None] + offsets
        return record[-MEMORY - 1 :], record.forecast[first:], quantiles

    def _with_rows(self, start: Ints, raw: Floats) -> "Record":
        blank = np.full_like(raw, np.nan)
        signals = np.zeros((len(raw), *self.signals.shape[1:]), dtype=np.float32)
        new = Record(start, raw, raw, blank, blank, signals)
        names = [field.name for field in fields(self)]
        return Record(*(np.concatenate([getattr(self, n), getattr(new, n)]) for n in names))
