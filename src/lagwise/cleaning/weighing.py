"""Explaining each surprise in the readings by what then arrives.

The load may be sound, and only unlike the weeks before. It may be at a new level or in a new unit,
or stand still. Or whatever it was may have passed. Each explanation foretells the next readings,
and gains or loses by them. Evidence is a logarithm of odds.
"""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd

from lagwise.arrays import Bools, Floats, Ints
from lagwise.cleaning.anomaly import COPY, FLAT, LEAP, NEVER, SPIKE, ZERO, Anomaly, understood
from lagwise.cleaning.level_shift import LevelShift, unit_factor
from lagwise.cleaning.surprises import Foretold, Run, distance, repetitions
from lagwise.cleaning.usual import RECENT
from lagwise.clock.grid import WallGrid, seasons

PRIOR = 5.5
"""The evidence against any change: that of a leap four times a usual day's largest."""
SURE, CONFIRMED = 3.0, 25.0
"""What it takes to follow a change, and what the user's word is worth."""
EARLY = 8.0
JOIN = 0.5
ODD = 0.4
WORTH = 6.0
"""How many independent readings a change's first day is worth. Later days are worth less."""
ERRATIC = 2.5
"""Usual misses. An explanation that does no better tells no more than that the load is odd."""
BACK = 5.5
"""The evidence that ends a change."""
STILL_DAYS = 2
"""A load that stands still for so long is no longer taken for a meter's fault."""
DEAD = 0.02
"""Of the load. Below it, readings without the load's shape are those of a dead meter."""
FAR = 0.7
"""The distance from which a passing change is taken for a meter's fault, and not scored."""


def find_anomalies(
    load: Floats, grid: WallGrid, special: Bools, confirmed: Sequence[Anomaly]
) -> list[Anomaly]:
    """The changes in `load`, in the order in which they were suspected.

    On `special` days the load may be unlike its weekday's. No verdict depends on a later reading.
    """
    per_day, load = grid.per_day, load.copy()
    runs = [_standstill(run, load, per_day) for run in repetitions(load, per_day)]
    for run in runs:
        load[run.suspected - 1 : run.stop] = np.nan
    given, anomalies = {one.onset: one for one in confirmed}, list[Anomaly]()
    now = busy = 0
    while now < len(load):
        # The load is foretold anew whenever a change begins or ceases to be believed.
        believed = [(one, one.verdict(now)) for one in anomalies if one.believed <= now]
        measured = understood(load, (each for each in believed if each[1].followed))
        foretold = Foretold(
            understood(load, believed), measured, per_day, seasons(grid.step)[-1], special
        )
        until = min((one.dropped for one, _ in believed if one.dropped > now), default=NEVER)
        for noticed, onset in sorted([*foretold.surprises(), *((at, at) for at in given)]):
            if noticed >= until:
                break
            if noticed == onset:
                anomaly = _checked(given.pop(onset), foretold)
            elif noticed > max(now - 1, busy):
                onset = max(onset, min(busy, noticed) - 1)
                anomaly = _weighed(foretold, onset, noticed, min(given, default=NEVER))
                if anomaly and until < anomaly.dropped:
                    # It was judged at a level that has not lasted.
                    since = anomaly.believed if anomaly.believed < until else NEVER
                    anomaly = replace(anomaly, believed=since, dropped=until, stop=onset)
            else:
                continue
            if anomaly:
                anomalies.append(anomaly)
                moves = anomaly.believed < NEVER and anomaly.shift.factor != 0
                if not anomaly.confirmed:
                    busy = anomaly.believed if moves else anomaly.dropped
                elif moves:
                    busy = anomaly.onset + per_day
                if anomaly.believed < NEVER:
                    until = min(until, anomaly.believed if moves else anomaly.dropped)
        now = until
    return sorted([*runs, *anomalies, *given.values()], key=lambda one: one.suspected)


def _standstill(run: Run, load: Floats, per_day: int) -> Anomaly:
    """Readings that repeat exactly need no weighing."""
    value, lasted = float(load[run.onset]), max(run.noticed, run.onset + STILL_DAYS * per_day)
    read = lasted - 1 + np.flatnonzero(~np.isnan(load[lasted - 1 : run.stop]))
    # A meter that sends nonsense is never believed.
    sane = abs(value) <= 2 * np.nanmax(np.abs(load[: max(run.onset - 1, 1)]), initial=0)
    believed = int(read[0]) + 1 if len(read) and sane and not run.copy else NEVER
    reason = COPY if run.copy else FLAT if value else ZERO
    dropped = min(run.stop + 1, NEVER)
    return Anomaly(
        run.onset, reason, LevelShift(0, value), run.noticed, believed, dropped, run.stop
    )


class _Episode:
    """The readings from an onset on, and what was foretold of them before it."""

    def __init__(self, foretold: Foretold, onset: int, stop: int) -> None:
        per_day, load = foretold.per_day, foretold.load
        self.foretold, self.onset, self.window = foretold, onset, max(per_day, 2)
        self.at = onset + np.flatnonzero(
            ~np.isnan(load[onset : min(stop, onset + RECENT * self.window)])
        )
        age = self.at - onset
        self.load, self.expected = load[self.at], foretold.expected[onset + age % foretold.cycle]
        self.soft, self.leap = foretold.soft[onset], foretold.usual_leap[onset]
        self.miss = foretold.misses(onset)[age % per_day] * np.where(
            foretold.special[self.at], 3, 1
        )
        self.fading = 1 / (1 + age / self.window)
        day = slice(max(0, onset - self.window), onset)
        self.before = np.nansum(load[day] - foretold.expected[day]) / self.window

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
        miss, (now, then, noise) = mean(self.miss[:count]), foretold.across(self.onset, count > 1)
        share = 1 / (1 + (noise / miss) ** 2) if count > 1 else 1
        if np.isnan(then):
            then, share = now, 0
        before = self.before * share
        size, least = mean(np.abs(load)), self.soft / 100
        factor = size / max(mean(np.abs(expected + before)), least)
        if clear := now * then > 0 and abs(then) > self.soft / 2:
            factor = (now / then) ** share * factor ** (1 - share)
        exact = factor and unit_factor(factor, foretold.per_day, np.exp(8 * self.miss.mean()))
        scaled = LevelShift(exact or float(factor), unit=bool(exact))
        misfit = mean(np.abs(load - expected * size / max(mean(np.abs(expected)), least)))
        if factor < DEAD:
            still = (
                mean(np.abs(load - np.median(load))) * (2 if exact in (1e-3, 1e-6) else 1) <= misfit
            )
            return LevelShift(0, float(np.median(load))) if still else scaled
        away = mean(load - expected)
        added = 1.2 * mean(np.abs(load - expected - away)) < misfit if count > 1 else not clear
        offset = float(share * (now - then) + (1 - share) * (away - before))
        return LevelShift(1, offset) if added and not exact and factor < 10 else scaled

    def evidence(self, shift: LevelShift) -> tuple[Floats, Ints]:
        """At each reading: the evidence that `shift` began, and where it has ended, if it has."""
        foretold, soft = self.foretold, self.soft
        expected = self.expected + JOIN * self.before * self.fading
        moved, own = shift.applied(expected), soft * max(shift.factor, DEAD / 20)
        old, size = distance(self.load, expected, soft), distance(moved, expected, soft)
        # At a lower level the load is foretold more sharply, which counts in its favour.
        sharper = np.log((np.abs(self.load) + soft) / (np.abs(self.load) + own))
        usual = distance(self.load, self.expected, soft)
        sound = _loss(np.minimum(np.abs(old), np.abs(usual)) / self.miss)
        changed = _loss(distance(self.load, moved, own) / self.miss) - sharper
        odd, worth = (
            _loss(ERRATIC) + _loss(old / ODD),
            min(1, WORTH / foretold.per_day) * self.fading,
        )

        now, then, _ = foretold.across(self.onset, False)
        rest = np.nan_to_num(distance(now, shift.applied(then), max(soft, own)))
        began = _loss(foretold.leaps[self.onset] / self.leap) - _loss(rest / self.leap)
        # A leap to where the load was expected is the end of something.
        began += 2 * min(sound[0] - changed[0], 0)
        began += np.cumsum((np.minimum(sound, odd) - changed) * worth * self.fading)

        # The way back may take two steps, or lie in a gap.
        gap = np.diff(self.at, prepend=0) > 1
        steps = np.where(gap, np.diff(old, prepend=0), foretold.leaps[self.at])
        back = np.convolve(np.maximum(-np.sign(size) * steps, 0), [1, 1])[:-1]
        leapt = _loss(back / self.leap) - _loss(np.maximum(abs(size) - back, 0) / self.leap)
        since = np.r_[0, np.cumsum((np.minimum(changed, odd) - sound) * worth)]
        ends = np.where(
            (np.abs(old) < np.abs(size) / 2) & (sound < changed), leapt - since[:-1], -np.inf
        )
        best = np.maximum.accumulate(ends)
        stop = np.maximum.accumulate(np.where(ends == best, self.at, 0))
        return began - PRIOR, np.where(best + since[1:] > BACK, stop, 0)


def _loss(misses: Floats | float) -> Floats:
    """Of an error in usual sizes, under Student's distribution with three degrees of freedom."""
    return np.asarray(2 * np.log1p(np.square(misses)))


def _weighed(foretold: Foretold, onset: int, noticed: int, stop: int) -> Anomaly | None:
    """What becomes of the surprise at `onset`, by the readings before `stop`.

    It is judged when it is noticed, and half a day and a day after its onset. One that is still in
    doubt by then is dropped; but a meter that seems dead is waited for, until `STILL_DAYS` are up.
    """
    episode = _Episode(foretold, onset, stop)
    if onset not in episode.at[:1]:
        return None
    half, day = max(episode.window // 2, 2), episode.window
    ages = (1, half, day, max(STILL_DAYS * foretold.per_day, day))
    counts = sorted({max(age, int((episode.at < noticed).sum())) for age in ages})
    anomaly = None
    for count, later in pairwise([*counts, None]):
        if count > len(episode.at):
            break
        shift, cutoff = episode.estimate(count), int(episode.at[count - 1]) + 1
        odds, ends = (each[count - 1 :] for each in episode.evidence(shift))
        if not anomaly and (odds[0] <= 0 or ends[0]):
            return None
        anomaly = replace(
            anomaly or Anomaly(onset, episode.reason(count), shift, cutoff), shift=shift
        )
        over = (ends > 0) | (odds < 0)
        if not shift.factor and not later:
            return _dead(replace(anomaly, believed=cutoff), episode)
        if shift.factor and count >= half and not over[0]:
            if odds[0] > (SURE if count >= day else EARLY):
                anomaly, later = replace(anomaly, believed=cutoff), None
            else:
                over[0] = count >= day
        for at in np.flatnonzero(over[: later and later - count])[:1]:
            dropped = int(episode.at[count - 1 + at]) + 1
            return replace(anomaly, dropped=dropped, stop=int(ends[at]) or onset)
        if not later:
            return anomaly
    return anomaly and replace(anomaly, dropped=stop, stop=onset if stop < NEVER else NEVER)


def _dead(anomaly: Anomaly, episode: _Episode) -> Anomaly:
    """A site is off until load is seen again, however long that takes."""
    alive = (
        np.abs(episode.foretold.load[anomaly.believed :])
        > 5 * DEAD * np.abs(episode.expected).mean()
    )
    stop = anomaly.believed + int(np.argmax(alive))
    return replace(anomaly, dropped=stop + 1, stop=stop) if alive.any() else anomaly


def _checked(given: Anomaly, foretold: Foretold) -> Anomaly:
    """A confirmed change that its first day belies was never one."""
    episode = _Episode(foretold, given.onset, given.onset + max(foretold.per_day, 2))
    if len(episode.at):
        odds, _ = episode.evidence(given.shift)
        if len(belied := np.flatnonzero(odds - odds[0] + CONFIRMED < 0)):
            at = int(episode.at[belied[0]]) + 1
            return replace(given, suspected=at, believed=NEVER, dropped=at, stop=given.onset)
    return given


def confirmed_factors(
    factors: Mapping[dt.date, float], load: Floats, grid: WallGrid
) -> list[Anomaly]:
    """Each begins at that reading of its day which steps most nearly by the factor."""
    earlier = pd.Series(load).ffill().shift().to_numpy()
    anomalies = []
    for date, factor in sorted(factors.items()):
        first = int(grid.locate(pd.DatetimeIndex([date]))[0])
        if first <= 0 or pd.Timestamp(date) > grid.times[-1]:
            continue
        now, then = load[first : first + grid.per_day], earlier[first : first + grid.per_day]
        with np.errstate(divide="ignore", invalid="ignore"):
            gain = np.abs(np.log(now / then)) - np.abs(np.log(now / then / factor))
        # A factor that does not show in any one step counts from midnight.
        clear = np.isfinite(gain) & (gain > 0.5 * abs(np.log(factor))) & (gain > np.log(1.3))
        onset = first + int(np.argmax(np.where(clear, gain, 0)))
        anomalies.append(Anomaly(onset, LEAP, LevelShift(factor), onset, onset, confirmed=True))
    return anomalies
