"""What goes wrong with a load file in a year of operation, for rehearsal.py.

A frame has `load` and `temperature` by local time. A mishap either happens to the load itself, and
then is the truth, or only to the file that is delivered.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

HOUR, DAY = pd.Timedelta(hours=1), pd.Timedelta(days=1)
FOREVER = pd.Timedelta(days=9999)
Change = Callable[[pd.DataFrame, np.ndarray], pd.DataFrame]
"""Given a frame and the rows that the mishap touches, the frame with it."""


@dataclass(frozen=True)
class Mishap:
    name: str
    start: pd.Timestamp
    length: pd.Timedelta
    change: Change
    real: bool = False
    mended: bool = False
    """Whether the file is put right once the mishap is over."""
    ahead: bool = False
    """Whether it strikes the weather forecast, and so shows before its time."""
    confirmed: float | None = None
    """The factor that the operator confirms on the third day."""

    @property
    def end(self) -> pd.Timestamp:
        return self.start + self.length

    def applied(self, frame: pd.DataFrame) -> pd.DataFrame:
        return self.change(
            frame, np.asarray((frame.index >= self.start) & (frame.index < self.end))
        )

    def in_file(self, now: pd.Timestamp) -> bool:
        return not self.real and not (self.mended and now > self.end)

    def disturbs(self, now: pd.Timestamp) -> bool:
        """Whether a forecast issued at `now` is no sound day's: until two days after the mishap,
        and for the nine days in which a change of level is told of.
        """
        since = self.start - 2 * DAY if self.ahead else self.start
        until = self.start + 9 * DAY if self.length == FOREVER else self.end + 2 * DAY
        return since < now <= until


def to(column: str, how: Callable[[pd.DataFrame], object]) -> Change:
    return lambda frame, rows: frame.assign(**{column: frame[column].mask(rows, how(frame))})


def times(factor: float) -> Change:
    return to("load", lambda frame: frame["load"] * factor)


def earlier(column: str, by: pd.Timedelta) -> Change:
    return to(column, lambda frame: frame[column].shift(freq=by).reindex(frame.index))


def swap(frame: pd.DataFrame, rows: np.ndarray) -> pd.DataFrame:
    swapped = frame.copy()
    swapped.loc[rows, ["load", "temperature"]] = frame.loc[rows, ["temperature", "load"]].to_numpy()
    return swapped


def other_degrees(frame: pd.DataFrame) -> pd.Series:
    degrees = frame["temperature"]
    return (degrees - 32) / 1.8 if degrees.max() > 50 or degrees.mean() > 30 else degrees * 1.8 + 32


def catalogue(random: np.random.Generator, issue: pd.Timestamp) -> list[Mishap]:
    """One of each kind, for the forecast that is issued at `issue`."""
    hour = issue - int(random.integers(1, 25)) * HOUR
    midnight, horizon = (issue - HOUR).normalize(), issue.ceil("D")
    unit, level = random.choice([1000, 0.001]), random.choice([0.6, 1.6])
    blank = to("load", lambda _: np.nan)

    def weather(name: str, days: int, how: Change) -> Mishap:
        return Mishap(name, horizon, days * DAY, how, mended=True, ahead=True)

    return [
        Mishap("new unit", hour, FOREVER, times(unit), real=True, confirmed=float(unit)),
        Mishap("new level", hour, FOREVER, times(level), real=True),
        Mishap("shutdown", hour, 6 * DAY, times(0), real=True),
        Mishap("wrong unit, mended", hour, 4 * DAY, times(1 / unit), mended=True),
        Mishap("load hours late", issue - 9 * HOUR, 10 * HOUR, blank, mended=True),
        Mishap("load days late", hour, 4 * DAY, blank, mended=True),
        Mishap("some meters missing", issue - 7 * HOUR, 8 * HOUR, times(0.7), mended=True),
        Mishap("file cut short", issue - 5 * HOUR, 2 * DAY, lambda f, r: f[~r], mended=True),
        Mishap("day sent again", midnight, DAY, earlier("load", DAY)),
        Mishap("revised load", hour, 5 * DAY, times(0.97), mended=True),
        Mishap("swapped columns", midnight, 2 * DAY, swap),
        Mishap("clock moved", midnight, 3 * DAY, earlier("load", random.choice([-1, 1]) * HOUR)),
        weather("weather in other degrees", 2, to("temperature", other_degrees)),
        weather("weather of zero", 1, to("temperature", lambda _: 0.0)),
        weather("weather not renewed", 1, earlier("temperature", DAY)),
        weather("no weather", 2, to("temperature", lambda _: np.nan)),
    ]


def scatter(seed: int, issues: pd.DatetimeIndex, names: Sequence[str] = ()) -> list[Mishap]:
    """Each mishap, or those named, once: in random order, and about evenly over `issues`."""
    random = np.random.default_rng(seed)
    kinds = random.permutation(list(names) or [one.name for one in catalogue(random, issues[0])])
    room = (len(issues) - 1) / len(kinds)
    days = (1 + room * (np.arange(len(kinds)) + 0.4 * random.random(len(kinds)))).astype(int)
    return [
        next(one for one in catalogue(random, issues[day]) if one.name == kind)
        for kind, day in zip(kinds, days, strict=True)
    ]
