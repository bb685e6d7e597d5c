"""A meter's running total: knowing one, and the use between its readings."""

from dataclasses import dataclass

import numpy as np

from lagwise.arrays import Bools, Floats
from lagwise.ingest.tables.dates import DAY

_LONGEST_GLITCH = 48


@dataclass(frozen=True, eq=False)
class Use:
    """`amounts[n]` was used between `times[n]` and `times[n + 1]`; NaN if that is not known."""

    times: Floats
    amounts: Floats
    restarts: Bools
    """Where the counter began again at zero."""
    rollovers: Bools
    swaps: Bools
    glitches: int
    """How many readings were dropped because the counter came back from them."""


def only_rises(values: Floats, least: int) -> bool:
    """Whether a value rises `least` times, and far more often than a load that also falls."""
    changes = np.diff(values)
    rises, falls = changes[changes > 0], changes < 0
    if len(rises) < least + 2 * falls.sum() or values.min() < 0:
        return False
    after, before = values[1:][falls], values[:-1][falls]
    restarts = int(((after <= 2 * rises.max()) & (after < before / 2)).sum())
    return len(rises) >= least + (2 if least < 5 else 4) * restarts + 10 * (len(after) - restarts)


def wavers(values: Floats) -> bool:
    """Whether a value falls about as often as it rises, which no counter does."""
    changes = np.diff(values)
    return bool((changes < 0).sum() > max(3, 0.5 * (changes > 0).sum()))


def use_between(times: Floats, totals: Floats, days: Floats) -> Use:
    """`days` numbers the local day of each reading: many counters restart at midnight."""
    runs_back = _runs_back(totals)
    kept = ~_glitches(totals, days, small_ones=not runs_back)
    times, totals = times[kept], totals[kept]
    before, after, distances = totals[:-1], totals[1:], np.diff(times)
    amounts = after - before
    lasting = np.maximum(distances, np.median(distances) if len(distances) else 0)
    leaps, most = _leaps(amounts, lasting)
    falls = (amounts < 0) & ~(runs_back & (amounts > -most) & (after > before / 2))

    capacity = _capacity(before)
    rollovers = falls & (capacity - before + after <= most) & (capacity > 50 * most)
    restarts = falls & ~rollovers & (after <= most)
    swaps = leaps | (falls & ~rollovers & ~restarts)
    amounts = np.select(
        [rollovers, restarts, swaps], [capacity - before + after, after, np.nan], amounts
    )
    # 5000.836 - 5000.421 is 0.415, and not 0.41499999999996.
    digits = 13 - int(np.log10(max(np.abs(totals).max(), 1)))
    return Use(times, amounts.round(digits), restarts, rollovers, swaps, int((~kept).sum()))


def _runs_back(totals: Floats) -> bool:
    """Whether the counter is of net load, and so goes down while the site exports."""
    changes = np.diff(totals)
    small = (changes < 0) & (totals[1:] > totals[:-1] / 2)
    return bool((small[1:] & small[:-1]).sum() > max(2, 0.01 * len(changes)))


def _glitches(totals: Floats, days: Floats, *, small_ones: bool) -> Bools:
    """Readings below the one before, from which the counter goes on where it had been."""
    changes = np.diff(totals)
    wrong = np.zeros(len(totals) + 1, dtype=int)
    usual = np.median(changes[changes > 0]) if (changes > 0).any() else 0
    daily = (np.diff(days) > 0) & (totals[:-1] < 500 * usual)
    last = np.flatnonzero((changes < 0) & ~daily)
    depth = totals[last] - totals[last + 1]
    shallow = (depth <= 3 * usual) & (totals[last + 1] > totals[last] / 2)
    pending = small_ones | (totals[last + 1] <= totals[last] / 2)
    for length in range(1, _LONGEST_GLITCH + 1):
        back = np.minimum(last + length + 1, len(totals) - 1)
        risen = pending & (totals[back] >= totals[last])
        found = risen & (shallow | (totals[back] - totals[back - 1] >= 0.9 * depth))
        wrong[last[found] + 1] += 1
        np.subtract.at(wrong, back[found], 1)
        pending &= ~risen
    return np.cumsum(wrong)[:-1] > 0


def _leaps(amounts: Floats, lasting: Floats) -> tuple[Bools, Floats]:
    """The rises that no use explains, and the most that each span could have used."""
    rates = amounts / lasting
    if not (rates > 0).any():
        return rates > 0, np.zeros(len(rates))
    fast = rates > 20 * np.quantile(rates[rates > 0], 0.9, method="lower")
    # An empty house is all but idle, so a leap must also outweigh days of its use.
    daily = DAY * amounts[~fast].clip(0).sum() / lasting[~fast].sum()
    leaps = fast & (amounts > 3 * daily)
    if leaps.sum() > 2 + 0.002 * len(rates):
        leaps &= amounts > 10 * np.median(amounts[leaps])
    return leaps, 2 * rates[~leaps].max() * lasting


def _capacity(totals: Floats) -> Floats:
    """The next number at which a display or a binary register would turn over."""
    decimal = 10 ** np.ceil(np.log10(np.maximum(totals, 1)))
    binary = np.sort([2.0**bits / 10**places for bits in (16, 24, 31, 32) for places in range(4)])
    above = np.r_[binary, np.inf][np.searchsorted(binary, totals)]
    return np.asarray(np.minimum(decimal, above))
