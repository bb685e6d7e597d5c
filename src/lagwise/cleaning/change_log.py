"""What cleaning changed, and why."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
import pandas as pd

from lagwise.arrays import Bools, Floats
from lagwise.clock.wall import WallGrid
from lagwise.series import LoadSeries


class ChangeLog:
    """Collects changes made by position, and lists them by real time if anyone asks."""

    def __init__(self, series: LoadSeries, grid: WallGrid) -> None:
        self.series, self.grid = series, grid
        self._parts: list[Callable[[], pd.DataFrame]] = []

    def gaps(
        self, column: str, values: Floats, filled: Floats, known: Bools, faults: pd.Series
    ) -> None:
        self._parts.append(partial(self._gaps, column, values, filled, known, faults))

    def add(self, column: str, where: Bools, values: Floats, reason: str) -> None:
        self._parts.append(partial(self._changed, column, where, values, reason))

    @cached_property
    def table(self) -> pd.DataFrame:
        parts = [part() for part in self._parts]
        return pd.concat(parts).sort_values("time", kind="stable", ignore_index=True)

    def _gaps(
        self, column: str, values: Floats, filled: Floats, known: Bools, faults: pd.Series
    ) -> pd.DataFrame:
        raw = self.series.frame[column].reindex(self.grid.instants)
        reason = faults.reindex(raw.index)
        position = self.grid.positions
        gap = np.isnan(values)[position] & raw.isna() & raw.ffill().notna()
        reason = reason.mask(gap, np.where(known[position], "short gap", "long gap"))
        return self._rows(column, reason.notna().to_numpy(), filled, reason.to_numpy())

    def _changed(self, column: str, where: Bools, values: Floats, reason: str) -> pd.DataFrame:
        position = self.grid.positions
        return self._rows(column, where[position], values, np.full(len(position), reason))

    def _rows(self, column: str, where: Bools, values: Floats, reasons: np.ndarray) -> pd.DataFrame:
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
        return pd.DataFrame(part).astype({"column": "str", "reason": "str"})
