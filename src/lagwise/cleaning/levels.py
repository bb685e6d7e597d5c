"""Lasting jumps in level, as when load is moved between feeders or a meter's unit changes.

A jump is noticed a day after it, from the readings until then. Weather moves load far too, but
slowly. So a jump must come as a break or a leap unlike any at its time of day, or dwarf all recent
days. Leaps are differences, for the load that comes too near zero for the ratios of breaks.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from lagwise.arrays import Bools, Floats
from lagwise.cleaning.breaks import RECENT, Breaks, Steps, lagged, of_usual_day, shifted
from lagwise.cleaning.level_shift import VAST, LevelShift

LEAP, CERTAIN = 4.0, 10.0
"""Times the most unusual step of a usual day: the least that counts, and what needs no more."""
WEIGHT = 1.5
"""In between, that multiple times the jump's share of the load must reach this. Thunderstorms
make leaps too, but small ones."""
LEAST = 0.1
"""Of the mean load. A model follows anything smaller by itself."""
HUGE = 1.6
"""A day that is this factor beyond every recent one needs no leap."""
PATIENCE, WARY = 7, 365
"""After a jump was taken back, the next must last this many days, for this many."""


def find_level_shifts(
    load: Floats,
    special: Bools,
    per_day: int,
    confirmed: Sequence[LevelShift] = (),
    restless: Bools | None = None,
) -> tuple[list[LevelShift], list[slice]]:
    """The jumps, and the stretches that began like one; both oldest first.

    `load` has NaN for gaps. On `special` days only a huge jump is believed, or a break that
    outlasts them. Where the load is `restless` for another reason, only a certain one is.
    """
    restless = np.zeros(len(load), dtype=bool) if restless is None else restless
    level_shifts: list[LevelShift] = []
    leaps: list[slice] = []
    load, wary, given = load.copy(), 0, list(confirmed)
    while True:
        evidence, last = (
            _Evidence(load, restless, per_day),
            level_shifts[-1] if level_shifts else None,
        )
        jump = evidence.back_from(last) if last and not (last.back or last.confirmed) else None
        after = last.noticed + last.confirmed * per_day if last else 0
        other = evidence.first(after, special, wary, last.noticed if last else 0)
        # Whichever is noticed first, so that later readings change nothing.
        if other and (not jump or other.noticed < jump.noticed):
            jump = _undoing(last, other, per_day) or other
        if given and (not jump or given[0].onset < jump.onset + per_day):
            jump = given.pop(0)
        leaps += evidence.leaps(after, jump.noticed if jump else len(load), special)
        if jump is None:
            return level_shifts, leaps
        wary = jump.noticed + WARY * per_day if jump.back and not jump.vast else wary
        load[: jump.onset] = jump.applied(load[: jump.onset])
        level_shifts.append(jump)


def _undoing(last: LevelShift | None, jump: LevelShift, per_day: int) -> LevelShift | None:
    """`jump` as the exact undoing of `last`, if it is about that. Errors would add up otherwise."""
    if not last or last.back or jump.onset - last.onset > RECENT * per_day:
        return None
    near = abs(np.log(last.factor * jump.factor)) < min(0.4 * abs(np.log(last.factor)), 1)
    return last.undone(jump.onset, jump.noticed) if near else None


class _Evidence:
    def __init__(self, load: Floats, restless: Bools, per_day: int) -> None:
        self.restless = restless
        self.per_day, self.window = per_day, max(per_day, 2)
        self.load = load
        weeks = np.sort(lagged(load, [7 * per_day * back for back in (1, 2, 3)]), axis=0)
        # The median of three, or else the lesser of those that were measured.
        self.expected = np.where(np.isnan(weeks[2]), weeks[0], weeks[1])
        self.away = load - self.expected
        self.change = self._mean(self.away)
        daily = np.abs(self.change - shifted(self.change, self.window))
        self.usual_change = of_usual_day(daily, per_day, 0.5)
        # A jump within an interval is spread over two steps.
        self.steps = Steps(load - shifted(pd.Series(load).ffill(limit=per_day), 2), per_day)
        self.unusual, self.usual_leap = self.steps.unusual, self.steps.usual
        self.breaks = Breaks(load, self.expected, restless, per_day)
        self.size = self._mean(np.abs(load))
        self.level = shifted(self.size)
        recent = pd.Series(self.size).rolling(RECENT * per_day, min_periods=14 * per_day)
        self.least, self.most = shifted(recent.min()), shifted(recent.max())
        zeros = pd.Series(load == 0).rolling(RECENT * per_day, min_periods=1).mean()
        self.often_zero = shifted(zeros) > 0.2

    def _mean(self, values: Floats) -> Floats:
        """Over the window that ends at each position."""
        least = -(-self.window * 3 // 4)
        return np.asarray(pd.Series(values).rolling(self.window, min_periods=least).mean())

    def first(self, after: int, special: Bools, wary: int, if_huge: int) -> LevelShift | None:
        """The first jump whose onset lies from `after` on. Before `wary`, it must last longer.

        A huge one counts from `if_huge` on: so the load can belie a factor that was confirmed.
        """
        next_day, unusual = shifted(self.size[::-1], self.window - 1)[::-1], np.abs(self.unusual)
        leaps = (unusual > LEAP * self.usual_leap) & (unusual > LEAST / 2 * self.level)
        huge = (next_day > HUGE * self.most) | (next_day < self.least / HUGE)
        vast = (next_day > VAST * self.most) | (next_day < self.least / VAST)
        found = np.where(self.often_zero, next_day > VAST**2 * self.most, leaps | huge)
        for onset in np.flatnonzero((found | self.breaks.at) & (next_day > 0)).tolist():
            day = slice(onset, onset + self.window)
            if onset < (if_huge if huge[onset] else after) or np.isnan(self.change[day.stop - 1]):
                continue
            days = PATIENCE if onset < wary and not vast[onset] else 1
            jump = self.breaks.jump(onset, special & ~huge[onset], days)
            if not jump and found[onset] and (vast[onset] or not self.breaks.rule_out(day)):
                believed = leaps[onset] and (huge[onset] or not special[day].any())
                jump = self._abrupt(day) if believed and not self.often_zero[onset] else None
                # Load that crosses zero has no factor at one step, but its days have.
                if huge[onset] and (not jump or (jump.offset and vast[onset])):
                    jump = self._huge(day, vast=bool(vast[onset]))
            noise = self.most[onset] / max(self.least[onset], 1e-9 * self.most[onset])
            jump = jump and jump.rounded(self.per_day, noise)
            if jump and onset < wary and not jump.vast and jump.noticed == day.stop:
                jump = self._lasting(jump)
            if jump:
                return jump
        return None

    def leaps(self, after: int, before: int, special: Bools) -> Iterator[slice]:
        """From each clear leap, the readings of up to a day that stay away from the old level."""
        unusual, level, away = self.unusual, self.level, self.away
        # A day of few steps seldom has an unusual one, so their own spread counts too.
        spread = (self.steps.high - self.steps.low) * (self.per_day < 24)
        least = np.maximum(np.maximum(LEAP * self.usual_leap, 2 * spread), LEAST / 2 * level)
        for onset in np.flatnonzero((np.abs(unusual) > least) | self.breaks.at).tolist():
            unsure = special[onset] or self.often_zero[onset] or not level[onset] > 0
            if unsure or not after <= onset < before:
                continue
            leap = self.steps.leap(onset)
            size = abs(leap) / level[onset] / np.sqrt(max(1 + leap / level[onset], 0.01))
            if not (self.breaks.at[onset] or self._clear(onset, size, abs(unusual[onset]))):
                continue
            day = slice(onset, min(onset + self.window, before))
            held = (away[day] - np.nan_to_num(away[onset - 2])) / leap
            over = (held < 0.25) | (unusual[day] * np.sign(leap) < -0.5 * abs(unusual[onset]))
            stop = onset + int(np.argmax(np.r_[over, True]))
            after = stop + 2  # Or the leap back would begin the next.
            yield slice(onset, stop)

    def _clear(self, onset: int, size: float, unusual: float) -> bool:
        usual = self.usual_leap[onset]
        weighty = unusual * size > WEIGHT * usual and (size > 0.5 or not self.restless[onset])
        return bool(size > LEAST and (unusual > CERTAIN * usual or weighty))

    def _lasting(self, jump: LevelShift) -> LevelShift | None:
        days = slice(jump.onset, jump.onset + PATIENCE * self.per_day)
        if days.stop > len(self.load):
            return None
        if not np.fmin.reduce(self._mean(self._nearer(days, jump))) >= 0:
            return None
        return LevelShift(jump.onset, days.stop, jump.factor, jump.offset)

    def _nearer(self, days: slice, jump: LevelShift) -> Floats:
        """1 where the load is nearer to what `jump` would make of the expected, else -1."""
        load, stays = self.load[days], self.expected[days]
        moves = jump.applied(stays)
        middle = (stays + moves) / 2 if jump.offset else stays * jump.factor**0.5
        return np.asarray(np.sign((load - middle) * (moves - stays)))

    def back_from(self, jump: LevelShift) -> LevelShift | None:
        """The return to the level before `jump`, which the load has been moved by."""
        undone = jump.undone(0, 0)
        days = slice(jump.noticed - self.window + 1, jump.noticed + RECENT * self.per_day)
        nearer = self._nearer(days, undone)
        if not jump.vast:
            # A change of unit passes the old level too, but does not stop there.
            size, old = np.abs(self.load[days]), np.abs(undone.applied(self.expected[days]))
            above = (size > VAST * np.fmax.accumulate(old)) & ~np.isnan(old)
            nearer[above | ((size < old / VAST) & (not jump.offset))] = -1
        # A return comes as abruptly as the jump did. Weather alone may bring the load halfway.
        way = shifted(undone.applied(self.size) - self.size, self.window)[days]
        smooth = np.abs(self.breaks.times[days]) < LEAP / 2
        leapt = (pd.Series(self.unusual[days]) / way).mask(smooth, 0).rolling(self.window, 1).max()
        returned = np.flatnonzero((self._mean(nearer) > 0.7) & (leapt.to_numpy() > 0.3))
        if not len(returned):
            return None
        last = int(returned[0])
        onset = last - int(np.argmax(np.nancumsum(nearer[last::-1])))
        return jump.undone(days.start + onset, days.start + last + 1)

    def _huge(self, day: slice, *, vast: bool) -> LevelShift | None:
        both = np.abs([self.load[day], self.expected[day]])
        load, expected = both[:, ~np.isnan(both).any(axis=0)]
        if not expected.any() or np.ptp(load) == 0:
            return None
        jump = LevelShift(day.start, day.stop, factor=float(load.sum() / expected.sum()))
        if load[len(load) // 4 :].max() < load.mean() / VAST:
            return None  # The real fall comes some hours into the day.
        nearer = np.nan_to_num(self._nearer(day, jump))
        if vast:
            # By size alone, since the sign may be any. A zero is at home in every unit.
            middle = self.size[day.start - 1] * jump.factor**0.5
            nearer = np.where(load > 0, np.sign((load - middle) * (jump.factor - 1)), 0)
        # The day must begin at the new level, or its first readings would be left at the old.
        agreed = nearer.sum() > 0.4 * (np.abs(nearer).sum() if vast else len(nearer))
        return jump if agreed and nearer.cumsum().min() >= 0 else None

    def _abrupt(self, day: slice) -> LevelShift | None:
        onset = day.start
        unusual = self.unusual[day] * np.sign(self.unusual[onset])
        # Of the two steps that hold the leap, the later is wholly at the new level.
        at = onset + int(unusual[1] > unusual[0])
        steps = self.steps.before(at)
        if not len(steps) or not self.size[onset - 1] > 0:
            return None
        leap, level = self.steps.leap(at), self.change[day.stop - 1]
        change = level - np.nan_to_num(self.change[onset - 1])
        most = np.nanmax(unusual[:2])
        size = abs(leap) / np.sqrt(self.size[onset - 1] * self.size[day.stop - 1])
        lasts = np.nanmin(unusual) >= -0.5 * most and change * leap > 0.4 * leap**2
        if not (lasts and self._clear(onset, size, most)):
            return None
        # The leap is blurred by noise and the day's change by weather: each counts by its worth.
        noise = np.array([np.std(steps), self.usual_change[onset]]) ** 2
        share = noise[1] / noise.sum() if noise.sum() > 0 else 0.5
        before = self.load[max(0, onset - RECENT * self.per_day) : onset]
        now = np.array([self.load[at], np.nanmean(self.load[day])])
        then = now - [leap, change]
        jump = LevelShift(onset, day.stop, offset=float(share * leap + (1 - share) * change))
        if min(np.nanmin(before), *now, *then) > 0.05 * min(np.nanmean(np.abs(before)), now[1]):
            jump = LevelShift(
                onset, day.stop, factor=float(np.prod((now / then) ** [share, 1 - share]))
            )
        return jump if np.nanmean(self._nearer(day, jump)) > 0.3 else None
