"""Readings of any length, shared out over the intervals of a grid."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from lagwise.arrays import Floats
from lagwise.clock.grid import shift
from lagwise.clock.span import Span
from lagwise.config.data import Limits
from lagwise.ingest.time.regular import LEAST_COVER, checked_grid, interval_starts
from lagwise.ingest.time.zones import to_index, to_seconds


@dataclass(frozen=True, eq=False)
class Cells:
    """Intervals of one step. `edges` has their starts and then the last end, in UTC seconds."""

    index: pd.DatetimeIndex
    edges: Floats

    @classmethod
    def over(cls, first: float, last: float, step: Span, zone: str, limits: Limits) -> "Cells":
        starts = interval_starts(to_index(np.array([first, last])), step, zone)
        index = checked_grid(starts[0], starts[1], step, zone, limits)
        return cls(index, np.r_[to_seconds(index), to_seconds(shift(index[-1:], step, zone))])

    def place(self, times: Floats) -> np.ndarray:
        """The interval that each time falls in."""
        return np.searchsorted(self.edges, times, side="right") - 1

    def means(self, start: Floats, end: Floats, values: Floats) -> Floats:
        """Each value weighs as much as it lasts. An interval that has not ended is missing."""
        row, cell, seconds, covered = self._pieces(start, end, values)
        means = np.bincount(cell, values[row] * (seconds / covered[cell]), len(covered))
        ended = self.edges[1:] <= (end[row[-1]] if len(row) else -np.inf)
        return np.where(ended & (covered >= LEAST_COVER * np.diff(self.edges)), means, np.nan)

    def sums(self, start: Floats, end: Floats, amounts: Floats) -> Floats:
        """Each amount is shared out evenly over its span. A sum needs all its parts."""
        row, cell, seconds, covered = self._pieces(start, end, amounts)
        sums = np.bincount(cell, amounts[row] * (seconds / (end - start)[row]), len(covered))
        return np.where(covered >= np.diff(self.edges), sums, np.nan)

    def _pieces(self, start: Floats, end: Floats, values: Floats) -> tuple[np.ndarray, ...]:
        """The spans, which are in order and do not overlap, cut at the edges.

        A running integral would be shorter, but its rounding would depend on where the file
        starts, and the history would take that for revisions.
        """
        rows = np.flatnonzero(np.isfinite(values) & (end > start))
        first = np.maximum(self.place(start[rows]), 0)
        stop = np.minimum(np.searchsorted(self.edges, end[rows]), len(self.index))
        counts = np.maximum(stop - first, 0)
        row = np.repeat(rows, counts)
        cell = np.repeat(first - (np.cumsum(counts) - counts), counts) + np.arange(len(row))
        left, right = self.edges[cell], self.edges[cell + 1]
        seconds = np.minimum(end[row], right) - np.maximum(start[row], left)
        return row, cell, seconds, np.bincount(cell, seconds, len(self.index))
