"""What cleaning changed, and why."""

import numpy as np
import pandas as pd

from lagwise.arrays import Bools, Floats
from lagwise.clock.wall import WallGrid
from lagwise.series import LoadSeries


class ChangeLog:
    """Collects changes made by position, and lists them by real time."""

    def __init__(self, series: LoadSeries, grid: WallGrid) -> None:
        self.series, self.grid = series, grid
        self.parts: list[pd.DataFrame] = []

    def gaps(
        self, column: str, values: Floats, filled: Floats, known: Bools, faults: pd.Series
    ) -> None:
        raw = self.series.frame[column].reindex(self.grid.instants)
        reason = faults.reindex(raw.index)
        position = self.grid.positions
        gap = np.isnan(values)[position] & raw.isna() & raw.ffill().notna()
        reason = reason.mask(gap, np.where(known[position], "short gap", "long gap"))
        self._append(column, reason.notna().to_numpy(), filled, reason.to_numpy())

    def add(self, column: str, where: Bools, values: Floats, reason: str) -> None:
        position = self.grid.positions
        self._append(column, where[position], values, np.full(len(position), reason))

    def _append(self, column: str, where: Bools, values: Floats, reasons: np.ndarray) -> None:
        last = self.series.frame[column].last_valid_index()
        where = where & (self.grid.instants <= (self.grid.instants[0] if last is None else last))
        times = self.grid.instants[where]
        part = {
            "time": times,
            "column": self.series.label(column),
            "raw": self.series.frame[column].reindex(times).to_numpy(),
            "cleaned": values[self.grid.positions[where]],
            "reason": reasons[where],
        }
        self.parts.append(pd.DataFrame(part).astype({"column": "str", "reason": "str"}))

    def table(self) -> pd.DataFrame:
        return pd.concat(self.parts).sort_values("time", kind="stable", ignore_index=True)
