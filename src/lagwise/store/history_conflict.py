"""Telling more of a stored series from data that only bears its name."""

from dataclasses import dataclass

import numpy as np
import numpy.typing as npt
import pandas as pd

from lagwise.cleaning.jump import unit_factor
from lagwise.clock.grid import grid
from lagwise.clock.span import Span, seasons
from lagwise.errors import amount, counted
from lagwise.series import LOAD, LoadSeries
from lagwise.store.sources import Source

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
    """Why `new` is not the series `stored`, whichever source it comes from."""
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
    reason = _other_column(stored, new)
    # Where the two mostly overlap, their shared values have already spoken.
    if not reason and len(pairs) < new.frame[LOAD].count() / 2:
        reason = _other_level(stored, new)
    return Conflict(reason) if reason else None


def other_utility(source: Source, own: Source | None) -> Conflict | None:
    """Gas may come in kWh and from the very same folder, so only its name tells."""
    if source.utility and own and not own.utility:
        return Conflict(f"it says {source.utility!r}, and the stored load is electricity")
    return None


def contradiction(
    stored: LoadSeries, new: LoadSeries, source: Source, own: Source | None
) -> Conflict | None:
    """Any difference from what is stored up to the last load. Beyond it lie only forecasts."""
    past = stored.frame.loc[: stored.frame[LOAD].last_valid_index()]
    # A weather table of its own revises its columns, whichever file the load is in.
    for column in [LOAD] if source.has_weather else past.columns.intersection(new.frame.columns):
        pairs = _overlap(past[column], new.frame[column])
        if len(other := pairs[~same_values(pairs["old"], pairs["new"])]):
            time, (before, now) = other.index[0].tz_convert(new.timezone), other.iloc[0]
            return Conflict(
                f"it differs in {len(other):,} of the {counted(len(pairs), 'value')} of "
                f"{new.label(column)!r} that they share, first at {time:%Y-%m-%d %H:%M} with "
                f"{amount(now, 12)} for {amount(before, 12)}, and {source.why_not(own)}"
            )
    return None


def differing(one: LoadSeries, other: LoadSeries) -> tuple[int, int]:
    """How many load values differ, and how many the two share."""
    pairs = _overlap(one.frame[LOAD], other.frame[LOAD])
    return int((~same_values(pairs["old"], pairs["new"])).sum()), len(pairs)


def mostly_differ(one: LoadSeries, other: LoadSeries) -> bool:
    count, shared = differing(one, other)
    return 2 * count > shared


def _other_column(stored: LoadSeries, new: LoadSeries) -> str | None:
    for column in stored.frame.columns.intersection(new.frame.columns):
        before, now = stored.labels.get(column), new.labels.get(column)
        if before and now and before.casefold() != now.casefold():
            pairs = _overlap(stored.frame[column], new.frame[column])
            if pairs.empty or same_values(pairs["old"], pairs["new"]).mean() < 0.5:
                return f"its {column} is the column {now!r}, and the stored one was {before!r}"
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
