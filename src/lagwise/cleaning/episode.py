"""How well each explanation of a surprise foretells the readings that follow it.

The load may be sound, and only unlike the weeks before. It may have shifted, by a factor or an
offset, or to a standstill. Or it may have come back. Evidence is a logarithm of odds.
"""

from functools import partial

import numpy as np

from lagwise.arrays import Floats, Ints
from lagwise.cleaning.anomaly import LEAP, SPIKE, ZERO
from lagwise.cleaning.level_shift import LevelShift, unit_factor
from lagwise.cleaning.surprises import Foretold, distance
from lagwise.cleaning.usual import RECENT

PRIOR = 5.5
"""The evidence against any shift, and against its end: a leap of four times a usual day's."""
WORTH = 6.0
"""How many independent readings a day is worth at the onset. What was expected then soon ages."""
ERRATIC, ODD = 2.5, 0.4
"""Usual misses by which a sound load may stray, and the distance to which it easily does."""
SPECIAL = 3
"""Times the usual miss, on a day that is unlike its weekday."""
DEAD = 0.02
"""Of the load. Below it, readings without the load's shape are those of a dead meter."""
FAR = 0.7
"""The distance from which a passing anomaly is a spike, and is not scored."""


class Episode:
    """The readings from `onset` to `stop`, four weeks at most, and what was expected of them."""

    def __init__(self, foretold: Foretold, onset: int, stop: int) -> None:
        self.foretold, self.onset, self.day = foretold, onset, max(foretold.per_day, 2)
        self.stop, load = stop, foretold.load[:stop]
        age = np.flatnonzero(~np.isnan(load[onset:]))[: RECENT * self.day]
        self.at, self.fading = onset + age, 1 / (1 + age / self.day)
        self.load, self.expected = load[self.at], foretold.expected[onset + age % foretold.cycle]
        self.soft, self.leap = foretold.soft[onset], foretold.usual_leap[onset]
        special = np.where(foretold.special[self.at], SPECIAL, 1)
        self.miss = special * foretold.misses(onset)[age % foretold.per_day]
        before = slice(max(0, onset - self.day), onset)
        self.before = np.nansum(load[before] - foretold.expected[before]) / self.day
        """How far the day before lay above what was expected of it."""

    def reason(self, count: int) -> str:
        """What to call the first `count` readings."""
        far = np.abs(distance(self.load, self.expected, self.soft)[:count]).mean() > FAR
        return (SPIKE if far else LEAP) if self.load[0] else ZERO

    def estimate(self, count: int) -> LevelShift:
        """The shift that fits the first `count` readings best.

        Its leap is blurred by noise and its level by the weather, so each counts by its worth.
        """
        foretold, load, expected = self.foretold, self.load[:count], self.expected[:count]
        mean = partial(np.average, weights=self.miss[:count] ** -2)
        now, then, noise = foretold.across(self.onset, spread=count > 1)
        share = 1 / (1 + (noise / mean(self.miss[:count])) ** 2) if count > 1 else 1
        if np.isnan(then):
            then, share = now, 0
        size, away, least = mean(np.abs(load)), mean(load - expected), self.soft / 100
        offset = share * (now - then) + (1 - share) * (away - share * self.before)
        factor = size / max(mean(np.abs(expected + share * self.before)), least)
        if clear := now * then > 0 and abs(then) > self.soft / 2:
            factor = (now / then) ** share * factor ** (1 - share)
        unit = factor and unit_factor(factor, foretold.per_day, np.exp(8 * self.miss.mean()))
        scaled = LevelShift(unit or float(factor), unit=bool(unit))
        misfit = mean(np.abs(load - expected * size / max(mean(np.abs(expected)), least)))
        if factor < DEAD:
            still = LevelShift(0, float(np.median(load)))
            # Few readings show no shape, and a common unit is then the better guess.
            handicap = 2 + 50 / count**2 if unit in (1e-3, 1e-6) else 1
            return still if handicap * mean(np.abs(load - still.offset)) <= misfit else scaled
        # It takes a day and a night to tell an offset from a factor, or a load that nears zero.
        telling = count >= self.day or (count > 2 and expected.min() < self.soft / 2)
        added = 1.5 * mean(np.abs(load - expected - away)) < misfit if telling else not clear
        return LevelShift(1, float(offset)) if added and not unit and factor < 10 else scaled

    def evidence(self, shift: LevelShift, count: int = 1) -> tuple[Floats, Ints]:
        """At each reading: the evidence that `shift` began, and where it has ended, if it has.

        The shift was estimated from `count` readings.
        """
        foretold, load, soft = self.foretold, self.load, self.soft
        expected = self.expected + self.before * self.fading / 2  # Weather lingers.
        moved, own = shift.applied(expected), soft * max(shift.factor, DEAD / 20)
        away, size = distance(load, expected, soft), distance(moved, expected, soft)
        nearest = np.minimum(np.abs(away), np.abs(distance(load, self.expected, soft)))
        sound, erratic = _loss(nearest / self.miss), _loss(ERRATIC) + _loss(away / ODD)
        # A lower level foretells the load more sharply, which counts in its favour.
        sharper = np.log((np.abs(load) + soft) / (np.abs(load) + own))
        shifted = _loss(distance(load, moved, own) / self.miss) - sharper
        worth = min(1, WORTH / foretold.per_day) * self.fading

        now, then, _ = foretold.across(self.onset, spread=count > 1)
        rest = np.nan_to_num(distance(np.array(now), shift.applied(np.array(then)), max(soft, own)))
        began = _loss(foretold.leaps[self.onset] / self.leap) - _loss(rest / self.leap) - PRIOR
        # A leap to where the load was expected is the end of something, not a beginning.
        began += 2 * min(sound[0] - shifted[0], 0)
        level = (np.minimum(sound, erratic) - shifted) * worth * self.fading
        began += np.cumsum(level) - level[0]  # The first reading has counted as the leap.

        # The way back may take two steps, or lie in a gap.
        steps = foretold.unusual[self.at]
        steps = np.where(np.isnan(steps), np.diff(away, prepend=0), steps)
        back = np.convolve(np.maximum(-np.sign(size) * steps, 0), [1, 1])[:-1]
        rest = np.maximum(np.abs(size) - back, 0) / (self.leap + np.abs(size) / 10)
        leapt = _loss(back / self.leap) - _loss(rest)
        since = np.r_[0, np.cumsum((np.minimum(shifted, erratic) - sound) * worth)]
        home = (np.abs(away) < np.abs(size) / 2) & (sound < shifted)
        ends = np.where(home, leapt - since[:-1], -np.inf)
        best = np.maximum.accumulate(ends)
        stop = np.maximum.accumulate(np.where(ends == best, self.at, 0))
        return began, np.where(best + since[1:] > PRIOR, stop, 0)

    def revival(self, since: int) -> int | None:
        """Where a dead meter first reads again, however long that takes."""
        alive = np.abs(self.foretold.load[since:]) > 5 * DEAD * np.abs(self.expected).mean()
        return since + int(np.argmax(alive)) if alive.any() else None


def _loss(misses: Floats | float) -> Floats:
    """Of an error in usual sizes, under Student's distribution with three degrees of freedom."""
    return np.asarray(2 * np.log1p(np.square(misses)))
