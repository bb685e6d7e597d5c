"""What other series need to know of a series' forecasts."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lagwise.arrays import Floats, Ints
from lagwise.forecasting.issuing import Issued

WINDOW = 120
"""How many earlier forecasts count."""


@dataclass(frozen=True, eq=False)
class TrackRecord:
    """A model's own forecasts, by origin and lead, and what was measured."""

    start: Ints
    """Counted from 1970."""
    forecast: Floats
    actual: Floats
    cutoff: Ints
    """Of the last origins, which are the new forecasts."""

    @classmethod
    def of(cls, issued: Issued[Any], earlier: "TrackRecord | None" = None) -> "TrackRecord":
        """The forecasts of `issued`, after those of `earlier` or else of its record."""
        aligned, origins = issued.cleaned.aligned, issued.origins
        epoch, old = aligned.grid.epoch, earlier or issued.before[-WINDOW:]
        kept = old.start < origins.start[0] + epoch
        start = np.r_[old.start[kept], origins.start + epoch]
        forecast = np.concatenate([old.forecast[kept], issued.values], dtype=np.float32)
        actual = at_positions(aligned.measured, start - epoch, forecast.shape[1])
        known = old.actual[kept]
        actual[: len(known)] = np.where(np.isnan(known), actual[: len(known)], known)
        cutoff = np.r_[earlier.cutoff if earlier else origins.cutoff[:0], origins.cutoff + epoch]
        return cls(start, forecast, actual.astype(np.float32), cutoff)

    def last(self, count: int) -> "TrackRecord":
        """With only the last `count` forecasts as the new ones."""
        rows = slice(-count - WINDOW, None)
        kept = self.start[rows], self.forecast[rows], self.actual[rows]
        return TrackRecord(*kept, self.cutoff[-count:])

    def until(self, number: int) -> "TrackRecord":
        """As it stood when the `number`th of the new forecasts was made, counted from 0."""
        stop = len(self.start) - len(self.cutoff) + number + 1
        rows = slice(max(0, stop - WINDOW - 1), stop)
        targets = self.start[rows, None] + np.arange(self.actual.shape[1])
        actual = np.where(targets < self.cutoff[number], self.actual[rows], np.float32("nan"))
        return TrackRecord(self.start[rows], self.forecast[rows], actual, self.cutoff[[number]])

    def at(self, values: Floats, starts: Ints) -> Floats:
        """The rows of `values` for these origins; empty where there is none."""
        rows = np.searchsorted(self.start, starts).clip(max=len(self.start) - 1)
        return np.where((self.start[rows] == starts)[:, None], values[rows], np.float32("nan"))


@dataclass(frozen=True, eq=False)
class Own:
    """A series' forecasts before it is reconciled."""

    table: pd.DataFrame
    """The columns of forecasts.csv, with `fallback` and `warnings`."""
    track: TrackRecord | None
    """Its new forecasts are those of `table`. A stand-in for a model has none."""


def at_positions(values: Floats, starts: Ints, horizon: int) -> Floats:
    """By start and lead; empty beyond `values`."""
    targets = starts[:, None] + np.arange(horizon)
    inside = (targets >= 0) & (targets < len(values))
    return np.where(inside, values.take(targets, mode="clip"), np.nan)
