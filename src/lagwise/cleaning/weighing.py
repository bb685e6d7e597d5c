"""Finding the anomalies: each surprise is kept in doubt until later readings decide it."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from lagwise.arrays import Bools, Floats
from lagwise.cleaning.anomaly import COPY, FLAT, LEAP, NEVER, ZERO, Anomaly, understood
from lagwise.cleaning.episode import Episode
from lagwise.cleaning.level_shift import LevelShift
from lagwise.cleaning.surprises import Foretold, Run, repetitions
from lagwise.clock.grid import WallGrid, seasons

EARLY, SURE = 8.0, 3.0
"""The evidence that it takes to follow a shift after half a day, and after a day."""
CONFIRMED = 15.0
"""The evidence that the user's word is worth."""
STILL_DAYS = 2
"""A load that stands still for so long is believed."""


def find_anomalies(
    load: Floats, grid: WallGrid, holiday: Bools, special: Bools, confirmed: Sequence[Anomaly]
) -> list[Anomaly]:
    """The anomalies in `load`, in the order in which they were suspected.

    The load may fall on a `holiday`, and be unlike its weekday's where it is `special`. No verdict
    depends on a later reading.
    """
    per_day, cycle, load = grid.per_day, seasons(grid.step)[-1], load.copy()
    runs = [_standstill(run, load, per_day) for run in repetitions(load, per_day)]
    for run in runs:
        load[run.suspected - 1 : run.stop] = np.nan
    given, found = {one.onset: one for one in confirmed}, list[Anomaly]()
    now = busy = 0
    while now < len(load):
        # The load is foretold anew whenever an anomaly begins or ceases to be believed.
        believed = [(one, one.verdict(now)) for one in found if one.believed <= now]
        measured = understood(load, (each for each in believed if each[1].followed))
        foretold = Foretold(understood(load, believed), measured, per_day, cycle, special)
        until = min((one.dropped for one, _ in believed if one.dropped > now), default=NEVER)
        for noticed, onset in sorted([*foretold.surprises(holiday), *((at, at) for at in given)]):
            if noticed >= until:
                break
            if noticed == onset:
                found.append(one := _checked(given.pop(onset), foretold))
                busy, until = (onset + per_day, onset) if one.lasts(onset) else (busy, until)
            elif noticed >= now and noticed > busy:
                episode = Episode(foretold, max(onset, busy - 1), min(given, default=NEVER))
                if anomaly := _weighed(episode, noticed):
                    found.append(one := _void_from(until, anomaly))
                    busy = min(one.believed, one.dropped) if one.shift.factor else one.dropped
                    until = until if one.believed == NEVER else busy
        now = until
    return sorted([*runs, *found], key=lambda one: one.suspected)


def _void_from(cutoff: int, one: Anomaly) -> Anomaly:
    """What was judged at a level that has not lasted is dropped with that level."""
    if one.dropped <= cutoff:
        return one
    believed = one.believed if one.believed < cutoff else NEVER
    return replace(one, believed=believed, dropped=cutoff, stop=one.onset)


def _standstill(run: Run, load: Floats, per_day: int) -> Anomaly:
    """Readings that repeat exactly need no weighing."""
    value, lasted = float(load[run.onset]), max(run.noticed, run.onset + STILL_DAYS * per_day)
    read = lasted - 1 + np.flatnonzero(~np.isnan(load[lasted - 1 : run.stop]))
    # A meter that sends nonsense is never believed.
    sane = abs(value) <= 2 * np.nanmax(np.abs(load[: max(run.onset - 1, 1)]), initial=0)
    believed = int(read[0]) + 1 if len(read) and sane and not run.copy else NEVER
    reason, dropped = COPY if run.copy else FLAT if value else ZERO, min(run.stop + 1, NEVER)
    shift = LevelShift(0, value)
    if run.copy and run.stop > (week := run.noticed + 7 * per_day):  # It is a timer's load.
        return Anomaly(run.onset, reason, shift, run.noticed, NEVER, week, run.onset)
    return Anomaly(run.onset, reason, shift, run.noticed, believed, dropped, run.stop)


def _weighed(episode: Episode, noticed: int) -> Anomaly | None:
    """What becomes of a surprise; nothing, if the odds are against it from the first.

    Its shift is estimated from one reading, from two, and from half a day's and a day's. One that
    is still in doubt then is dropped, but a meter that seems dead is given `STILL_DAYS`.
    """
    at, onset, day = episode.at, episode.onset, episode.day
    if onset not in at[:1]:
        return None
    half, still = max(day // 2, 2), max(STILL_DAYS * episode.foretold.per_day, day)
    first = int(np.searchsorted(at, noticed - 1)) + 1
    counts = sorted({max(count, first) for count in (1, 2, half, day, still)})
    one = None
    for count, later in zip(counts, [*counts[1:], None], strict=True):
        if count > len(at):
            break
        shift, cutoff = episode.estimate(count), int(at[count - 1]) + 1
        odds, ends = (each[count - 1 :] for each in episode.evidence(shift, count))
        over = (ends > 0) | (odds <= 0)
        if over[0] and not one:
            return None
        one = replace(one or Anomaly(onset, episode.reason(count), shift, cutoff), shift=shift)
        if not shift.factor and not later:
            stop = episode.revival(cutoff) or NEVER
            return replace(one, believed=cutoff, dropped=min(stop + 1, NEVER), stop=stop)
        if shift.factor and count >= half and not over[0]:
            if odds[0] > (SURE if count >= day else EARLY):
                one, later = replace(one, believed=cutoff), None
            else:
                over[0] = count >= day
        for last in np.flatnonzero(over[: later and later - count])[:1]:
            return replace(
                one, dropped=int(at[count - 1 + last]) + 1, stop=int(ends[last]) or onset
            )
        if not later:
            return one
    return one and _void_from(episode.stop, one)


def _checked(given: Anomaly, foretold: Foretold) -> Anomaly:
    """A confirmed factor that its first day belies was never one."""
    episode = Episode(foretold, given.onset, given.onset + max(foretold.per_day, 2))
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
