"""Telling more of a stored series from data that only bears its name."""

from dataclasses import dataclass

import numpy as np
import numpy.typing as npt
import pandas as pd

from lagwise.cleaning.jump import unit_factor
from lagwise.clock.grid import grid
from lagwise.clock.span import Span, seasons
from lagwise.errors import amount
from lagwise.series import LOAD, LoadSeries

_FEW = 12
"""Fewer values than this prove nothing."""


@dataclass(frozen=True)
class Conflict:
    reason: str
    mergeable: bool = True
    """Whether the two lie on one grid, so that the user may overrule the doubt."""


def same_values(old: npt.ArrayLike, new: npt.ArrayLike) -> npt.NDArray[np.bool_]:
    """Equal but for the last digits, which differ between a workbook and its CSV export."""
    return np.isclose(old, new, rtol=1e-12, atol=0)


def find_conflict(stored: LoadSeries, new: LoadSeries) -> Conflict | None:
    """Why `new` should not be merged into `stored`, if there is a reason."""
    if stored.step != new.step:
        return Conflict(f"its step is {new.step} and the stored step is {stored.step}", False)
    if stored.timezone != new.timezone:
        return Conflict(
            f"its zone is {new.timezone} and the stored zone is {stored.timezone}", False
        )
    first, last = sorted([stored.frame.index[0], new.frame.index[0]])
    if grid(first, last, new.step, new.timezone)[-1] != last:
        return Conflict("its intervals start between the stored ones", False)
    pairs = _overlap(stored.frame[LOAD], new.frame[LOAD])
    reason = _other_column(stored, new) or _other_values(stored, new, pairs)
    # Where the two mostly overlap, their shared values have already spoken.
    if not reason and len(pairs) < new.frame[LOAD].count() / 2:
        reason = _other_level(stored, new)
    return Conflict(reason) if reason else None


def _other_column(stored: LoadSeries, new: LoadSeries) -> str | None:
    for column in stored.frame.columns.intersection(new.frame.columns):
        before, now = stored.labels.get(column), new.labels.get(column)
        if before and now and before.casefold() != now.casefold():
            pairs = _overlap(stored.frame[column], new.frame[column])
            if pairs.empty or same_values(pairs["old"], pairs["new"]).mean() < 0.5:
                return f"its {column} is the column {now!r}, and the stored one was {before!r}"
    return None


def _other_values(stored: LoadSeries, new: LoadSeries, pairs: pd.DataFrame) -> str | None:
    """Operators do revise whole months, but by a few percent and not by moving them in time."""
    load = stored.frame[LOAD]
    changed = pairs[~same_values(pairs["old"].to_numpy(), pairs["new"].to_numpy())]
    if changed["new"].nunique() < _FEW:
        return None
    distance = (changed["new"] - changed["old"]).abs().median()

    sample = changed["new"].iloc[:: len(changed) // 500 + 1]
    places = load.index.get_indexer(sample.index)
    reach = Span(15 * 60, "minute").in_steps(new.step)
    moves = np.arange(-reach, reach + 1)
    padded = np.pad(load.to_numpy(), reach, constant_values=np.nan)
    misses = np.abs(padded[places[:, None] + reach - moves] - sample.to_numpy()[:, None])
    typical = np.median(np.nan_to_num(misses, nan=np.inf), axis=0)
    if typical.min() < 0.05 * distance:
        move = int(moves[typical.argmin()])
        return (
            f"it has the stored values {Span(abs(move) * new.step.count, new.step.unit)} "
            f"{'later' if move > 0 else 'earlier'}, as after a change of --stamp or --file-timezone"
        )

    many = min(max(_FEW, Span(28, "day").in_steps(new.step)), load.count() / 2)
    if len(changed) >= max(many, 0.9 * len(pairs)) and distance > 0.1 * pairs["old"].abs().median():
        low, factor, high = (changed["new"] / changed["old"]).quantile([0.1, 0.5, 0.9], "nearest")
        if np.isfinite(factor) and high - low < 0.01 * factor:
            return f"it has the stored values times {amount(factor)}, as after a change of unit"
        return (
            f"{len(changed):,} of the {len(pairs):,} values they share differ, "
            f"typically by {amount(distance)}"
        )
    return None


def _other_level(stored: LoadSeries, new: LoadSeries) -> str | None:
    """Another place or unit, at times that are not stored yet. Zeros are left to cleaning."""
    before = stored.frame[LOAD].abs()
    now = new.frame[LOAD].abs()[before.reindex(new.frame.index).isna()]
    before, now = before[before > 0], now[now > 0]
    if min(before.nunique(), now.nunique()) < _FEW:
        return None
    factor = 3 if min(len(before), len(now)) >= Span(14, "day").in_steps(new.step) else 100
    low, high = before.quantile([0.01, 0.99])
    if low / factor <= now.median() <= high * factor:
        return None
    # Where the one goes on from the other in a new unit, cleaning tells of that and follows it.
    week = pd.Timedelta(minutes=seasons(new.step)[-1] * new.step.minutes)
    if pd.Timedelta(0) < now.index[0] - before.index[-1] <= week:
        ratio = now.median() / before[before.index[-1] - week :].median()
        if unit_factor(ratio, 1, noise=3) or 1 / 3 < ratio < 3:
            return None
    return (
        f"its load is about {amount(now.median())}, the stored load about {amount(before.median())}"
    )


def _overlap(old: pd.Series, new: pd.Series) -> pd.DataFrame:
    return pd.DataFrame({"old": old.reindex(new.index), "new": new}).dropna()
