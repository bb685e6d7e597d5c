"""Adding up registers, some of which take turns while others count side by side."""

import numpy as np
import pandas as pd

from lagwise.arrays import Bools
from lagwise.series import LOAD

_RETIRED = pd.Timedelta(days=7)
"""A register that stops this long before the others is gone, and not just late."""


def added_up(frames: list[pd.DataFrame]) -> pd.Series:
    """The sum of the loads; missing where a register is, unless another one has its turn."""
    if len(frames) == 1:
        return frames[0][LOAD]
    loads = pd.concat([frame[LOAD] for frame in frames], axis=1, ignore_index=True, sort=True)
    present, counting = loads.notna().to_numpy(), loads.fillna(0).to_numpy() != 0
    idle = np.column_stack([_not_yet_or_gone(frame, loads.index) for frame in frames])
    excused = present | idle | _anothers_turn(present, 0.5) | _anothers_turn(counting, 0.1)
    return loads.sum(axis=1, min_count=1).where(excused.all(axis=1))


def _anothers_turn(active: Bools, overlap: float) -> Bools:
    """By time and register, whether one is active that is seldom active together with it."""
    together = active.T.astype(float) @ active
    counts = np.diag(together)
    return np.asarray(active @ (together < overlap * np.minimum.outer(counts, counts)))


def less_export(load: pd.Series, export: pd.Series) -> pd.Series:
    """Net load. Some files give what is exported a minus sign."""
    export = export.abs() if export.max() <= 0 else export
    times = load.index.union(export.index)
    absent = _not_yet_or_gone(export.to_frame(), times)
    return load.reindex(times) - export.reindex(times).mask(absent, 0)


def _not_yet_or_gone(frame: pd.DataFrame, times: pd.DatetimeIndex) -> Bools:
    """The times before a register was installed, or after it was taken out."""
    if frame.empty:
        return np.ones(len(times), dtype=bool)
    first, last = frame.index[0], frame.index[-1]
    return np.asarray((times < first) | ((times > last) & (times[-1] - last >= _RETIRED)))
