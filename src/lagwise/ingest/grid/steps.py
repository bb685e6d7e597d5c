"""Finding the step of a series."""

import numpy as np
import pandas as pd

from lagwise.arrays import Floats
from lagwise.clock.grid import MINUTES_PER_DAY, Span
from lagwise.errors import InputError
from lagwise.ingest.zones import DAY, HOUR

_USUAL_MINUTES = (1, 2, 3, 5, 10, 15, 20, 30, 60, 120, 180, 240, 360, 480, 720)


def seconds_in(step: Span) -> float:
    return step.minutes * 60


def checked_step(text: str, key: str) -> Span:
    """Parse the step that the user gave under `key`, and refuse one that fits no day."""
    step = Span.parse(text)
    if step.unit == "minute" and step.count % MINUTES_PER_DAY == 0:
        step = Span(step.count // MINUTES_PER_DAY, "day")
    divides = step.unit == "minute" and MINUTES_PER_DAY % step.count == 0
    if not divides and step not in (Span(1, "day"), Span(7, "day"), Span(1, "month")):
        raise InputError(
            f"{key}: {text!r} is no step to forecast at. Give minutes or hours that divide a day "
            "(15min, 1h), or 1D, 1W or 1M."
        )
    return step


def step_of(seconds: float) -> Span | None:
    """The step that stamps this far apart have, give or take a little."""
    minutes = seconds / 60
    if minutes >= 1 and minutes.is_integer() and minutes < 1380 and 1440 % minutes == 0:
        return Span(int(minutes), "minute")
    usual = [Span(count, "minute") for count in _USUAL_MINUTES]
    for step in (*usual, Span(1, "day"), Span(7, "day"), Span(1, "month")):
        if abs(minutes / step.minutes - 1) <= 0.085:
            return step
    return None


def usual_distance(times: Floats) -> float:
    """The most common distance between the sorted, distinct `times`."""
    distances = np.diff(times)
    if distances.min() == distances.max():
        return float(distances[0])
    counts = pd.Series(distances).value_counts()
    if counts.iloc[0] < len(distances) / 4:
        return float(np.median(distances))
    return float(counts.index[counts >= 0.8 * counts.iloc[0]].min())


def grid_step(times: Floats) -> Span | None:
    """The step of the grid that the sorted, distinct `times` lie on, however many it skips."""
    if len(times) < 2:
        return None
    distances = np.diff(times)
    usual = step_of(usual_distance(times))
    if usual and (usual.unit != "minute" or distances.min() == distances.max()):
        return usual
    steps = distances / seconds_in(usual) if usual else np.zeros(1)
    off = np.mean((np.abs(steps - steps.round()) > 0.3) | (steps < 0.5))
    common = float(np.gcd.reduce(distances.astype(np.int64)))
    exact = step_of(common) if common % 60 == 0 and DAY % common == 0 else None
    if exact and exact.unit == "minute" and off > (0.02 if common >= 300 else 0.25):
        return exact
    if usual is None or off <= 0.25:
        return usual
    # Jitter upsets the distances twice as much as the stamps.
    places = times / min(seconds_in(usual), HOUR)
    near = places[np.abs(places - places.round()) <= 1 / 3]
    return usual if len(np.unique(near.round())) >= 0.75 * len(times) else None


def stretches(times: Floats) -> list[tuple[float, Span]]:
    """Where each long stretch at one sub-daily step begins, in the sorted, distinct `times`."""
    distances = np.diff(times)
    starts = np.flatnonzero(np.r_[True, distances[1:] != distances[:-1]])[: len(distances)]
    lengths = np.diff(np.r_[starts, len(distances)])
    found: list[tuple[float, Span]] = []
    for start in starts[(lengths >= 20) & (lengths * distances[starts] >= DAY / 4)]:
        step = step_of(distances[start])
        if step and step.unit == "minute" and (not found or found[-1][1] != step):
            found.append((times[start], step))
    return found
