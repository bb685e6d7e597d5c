"""From a meter's running total to the use in each interval."""

from typing import NamedTuple

import numpy as np

from lagwise.arrays import Bools, Floats
from lagwise.clock.grid import Span, shift
from lagwise.errors import InputError, counted
from lagwise.ingest import words
from lagwise.ingest.grid.placing import Frames, seconds_in, usual_distance
from lagwise.ingest.grid.samples import Samples, usual_silence
from lagwise.ingest.zones import DAY, offsets_at, to_index, to_seconds
from lagwise.series import LOAD

_LONGEST_GLITCH = 48
Curve = tuple[Floats, Floats]


class Consumption(NamedTuple):
    """What a counter shows: `amounts[n]` was used from `times[n]` to `times[n + 1]`, or is NaN."""

    times: Floats
    amounts: Floats
    restarts: Bools
    """Where the counter began again at zero."""


def are_totals(curves: list[Curve], said: str) -> bool:
    """Whether the values are running totals. One register that counts is enough, as others rest."""
    named = words.RUNNING_TOTAL.occur_in(said)
    for times, values in curves:
        if len(times) < 3:
            continue
        rises = np.diff(values)[np.diff(values) >= 0]
        fine = usual_distance(times) < DAY
        least = 2 if named else 16 if fine else 24
        # Any load rises all morning. A straight line is a trend, unless it is energy by the hour.
        uneven = len(rises) and np.ptp(rises) > 1e-6 * rises.max()
        steady = fine and words.ENERGY_UNIT.occur_in(said)
        telling = np.ptp(times) >= 0.8 * DAY and (uneven or steady)
        if (named or telling) and _only_rises(values, least):
            # No counter falls about as often as it rises.
            changes = (np.diff(other) for _, other in curves)
            return not any((own < 0).sum() > max(3, 0.5 * (own > 0).sum()) for own in changes)
    return False


def _only_rises(values: Floats, least: int) -> bool:
    """Whether a value rises `least` times, and far more often than a load that also falls."""
    changes = np.diff(values)
    rises, falls = changes[changes > 0], changes < 0
    if len(rises) < least + 2 * falls.sum() or values.min() < 0:
        return False
    after, before = values[1:][falls], values[:-1][falls]
    restarts = int(((after <= 2 * rises.max()) & (after < before / 2)).sum())
    return len(rises) >= least + (2 if least < 5 else 4) * restarts + 10 * (len(after) - restarts)


def _use_between(times: Floats, totals: Floats, samples: Samples) -> Consumption:
    """Take a counter's differences, and report its dips, restarts, rollovers and jumps."""
    placer, runs_back = samples.placer, _runs_back(totals)
    days = (times + offsets_at(times, placer.zone)) // DAY  # Many restart at midnight.
    kept = ~_glitches(totals, days, small_ones=not runs_back)
    if not kept.all():
        placer.note(
            f"Left out {counted(int((~kept).sum()), 'reading')} at which the running total dips "
            "and comes back.",
            kind="glitches",
        )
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
    for found, noun, fate in (
        (restarts, "restart", "The count from zero was taken as the use."),
        (rollovers, "rollover", "The use was counted through it."),
        (swaps, "jump", "As after a change of meter, the use across it is missing."),
    ):
        if found.any():
            placer.note(
                f"The running total has {counted(int(found.sum()), noun)}, the first at "
                f"{samples.local(times[found.argmax() + 1])}. {fate}",
                kind=noun,
            )
    # 5000.836 - 5000.421 is 0.415, and not 0.41499999999996.
    digits = 13 - int(np.log10(max(np.abs(totals).max(), 1)))
    return Consumption(times, amounts.round(digits), restarts)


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


def use_of_total(samples: Samples) -> Frames:
    """Turn a running total into the use in each interval. A rise belongs to the time before it."""
    rows, step, zone = samples.rows.dropna(subset=LOAD), samples.step, samples.placer.zone
    if len(rows) < 2:
        raise InputError(f"{samples.placer.records.files[0]}: a running total needs two readings.")
    times, totals = rows["time"].to_numpy(), rows[LOAD].to_numpy()
    use = _use_between(times, totals, samples)
    late = step is not None and _names_start(use, samples)
    if not samples.placed:
        samples.placer.conclude_stamps(ends=not late)
    if step is not None:
        # The last use of a busy counter that is next read at zero is lost.
        use.amounts[use.restarts & np.r_[False, use.amounts[:-1] > 0] & (use.amounts == 0)] = np.nan
        use = _with_first(use, totals[0], step, zone)
    if step is not None and (late or samples.placed):
        use = use._replace(times=to_seconds(shift(to_index(use.times), step, zone)))
    start, end, amounts = use.times[:-1], use.times[1:], use.amounts
    intervals = samples.intervals(start[0])

    if step is None or samples.placer.config.hold:
        hold = samples.hold(times)
    else:
        # A reading that is missed at the turn of an hour need not cost two hours.
        hold = max(1.5 * seconds_in(step), min(seconds_in(intervals.step) / 4, 900))
    silent = end - start > hold
    known = (amounts == 0) | (intervals.place(start) == intervals.place(end - 1)) & ~use.restarts
    if step is not None and (idle := silent & _idle(use, step)).any():
        # The use goes to the last step of the silence.
        at = np.flatnonzero(idle)
        cut = end[at] - seconds_in(step)
        start, end = np.insert(start, at + 1, cut), np.insert(end, at, cut)
        amounts = np.insert(amounts, at, 0)
        silent, known = np.insert(silent & ~idle, at, False), np.insert(known, at, True)
    load = intervals.sums(start, end, np.where(silent & ~known, np.nan, amounts))
    return {intervals.step: samples.frame(intervals, load)}


def _names_start(use: Consumption, samples: Samples) -> bool:
    """Whether each total includes the interval that starts at its stamp, as statistics do."""
    if samples.stated_ends is not None:
        return not samples.stated_ends
    times = use.times[1:][use.restarts]
    if len(times) == 0:
        return False
    # Read at midnight, a daily counter would show the whole day or nothing, not its first use.
    midnight = (times + offsets_at(times, samples.placer.zone)) % DAY == 0
    return bool(midnight.mean() > 0.8 and (use.amounts[use.restarts] > 0).mean() > 0.5)


def _with_first(use: Consumption, total: float, step: Span, zone: str) -> Consumption:
    """Count the first reading from zero too, if it comes at the time of the daily restarts."""
    restarts = np.r_[use.times[0], use.times[1:][use.restarts]]
    alike = [time % DAY for time in (restarts, restarts + offsets_at(restarts, zone))]
    if len(restarts) < 2 or not any((time[1:] == time[0]).mean() > 0.8 for time in alike):
        return use
    if not 0 < total <= 2 * np.nanmax(np.r_[use.amounts, 0]):
        return use
    times = np.r_[use.times[0] - seconds_in(step), use.times]
    return Consumption(times, np.r_[total, use.amounts], np.r_[True, use.restarts])


def _idle(use: Consumption, step: Span) -> Bools:
    """Where a register rests, as the day rate does each night, and is not logged meanwhile."""
    length, distances = seconds_in(step), np.diff(use.times)
    ordinary = use.amounts[(distances <= 1.5 * length) & (use.amounts > 0)]
    if usual_silence(use.times) < 3 * length or len(ordinary) == 0 or step.unit != "minute":
        return np.zeros(len(distances), dtype=bool)
    return np.asarray((distances >= 3 * length) & (use.amounts <= 1.5 * np.quantile(ordinary, 0.9)))
