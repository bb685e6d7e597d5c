"""The demo's source: the bundled sample, moved in time and written anew whenever it is read.

Its 52 weeks repeat, so a weekday stays that weekday and a time on the clock that time.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from importlib import resources
from pathlib import Path

import numpy as np
import pandas as pd

from lagwise.arrays import Bools, Floats
from lagwise.atomic import write_file
from lagwise.cleaning.special_days import public_calendar
from lagwise.config.project import Config
from lagwise.store.projects import DEMO
from lagwise.store.workspace import Workspace

ZONE, COUNTRY, LOAD = "Australia/Melbourne", "AU-VIC", "demand_gw"
BUNDLED = str(resources.files("lagwise.data") / "victoria.csv")
NOTE = (
    "This is sample data: the load and weather of Victoria in 2014, moved in time to the present."
)
WEEKS = 44
"""Of history. Less than the sample has, so that the first weeks ahead are new to the model."""
_FILE = "victoria-2014-moved-in-time.csv"
_FIRST, _FIRST_MOVED = pd.Timestamp("2014-01-01"), pd.Timestamp("2025-12-31")
_DAYS, _SLOTS, _STEP = 364, 48, pd.Timedelta(minutes=30)
_held: ContextVar[pd.Timestamp | None] = ContextVar("held", default=None)


def path() -> Path:
    return Workspace.current().project(DEMO) / _FILE


def is_sample(config: Config) -> bool:
    """Whether `config` reads the demo's file, also if the workspace has moved since."""
    return [Path(source).parts[-2:] for source in config.data.sources] == [(DEMO, _FILE)]


def renewed(config: Config) -> Config:
    """Bring the file up to the present, as a meter's export would, and return a config for it."""
    now = _held.get() or pd.Timestamp.now("UTC")
    text = moved(now).to_csv(date_format="%Y-%m-%dT%H:%M%z", lineterminator="\n")
    stored = None
    with suppress(OSError, ValueError):
        stored = path().read_text(encoding="utf-8")
    if text != stored:
        write_file(path(), text)
    data = config.data.model_copy(update={"sources": [str(path())]})
    return config.model_copy(update={"data": data})


@contextmanager
def as_of(time: pd.Timestamp) -> Iterator[None]:
    """Within this block, the file is as it would have been at `time`."""
    token = _held.set(time)
    try:
        yield
    finally:
        _held.reset(token)


def moved(now: pd.Timestamp) -> pd.DataFrame:
    """The load up to `now`, and the temperature through the day after tomorrow."""
    today = now.tz_convert(ZONE).tz_localize(None).normalize()
    days = pd.date_range(today - pd.Timedelta(weeks=WEEKS), today + pd.Timedelta(days=2))
    ends = pd.DatetimeIndex([days[0], days[-1] + pd.Timedelta(days=1)]).tz_localize(ZONE)
    times = pd.date_range(*ends, freq=_STEP, inclusive="left", name="time")
    slots = (times.tz_localize(None) - days[0]) // _STEP
    values = _values_on(days).reshape(-1, 2)[slots]
    frame = pd.DataFrame(values, times, [LOAD, "temperature"]).round({LOAD: 4, "temperature": 2})
    return frame.assign(**{LOAD: frame[LOAD].where(times + _STEP <= now)})


def _values_on(days: pd.DatetimeIndex) -> Floats:
    """By day, slot and column. Holidays are where the calendar of `days` has them."""
    year = _year()
    dates = pd.date_range(_FIRST, periods=_DAYS)
    then = _are_holidays(dates) | (dates == "2014-12-24")  # Its load is a holiday's too.
    places = np.asarray((days - _FIRST_MOVED).days) % _DAYS
    values: Floats = year[places]
    for row in np.flatnonzero(_are_holidays(days) != then[places]):
        # A day that was a holiday is like its weekday, and one that now is like a Sunday.
        place = places[row]
        first = 0 if then[place] else 6 - days[row].weekday()
        steps = np.arange(first - 28, 29, 7)
        steps = steps[~then[(place + steps) % _DAYS]]
        before, after = steps[steps < 0][-1], steps[steps >= 0][0]
        share = before / (before - after)
        like = (1 - share) * year[(place + before) % _DAYS] + share * year[(place + after) % _DAYS]
        # It begins and ends as the day that it replaces, so that midnight has no leap.
        gap = values[row] - like
        values[row] = like + np.linspace(gap[0], gap[-1], _SLOTS)
    return values


def _year() -> Floats:
    frame = pd.read_csv(BUNDLED, index_col="time")
    frame = frame.set_axis(pd.to_datetime(frame.index.str[:16]))  # The time on the clock.
    clock = pd.date_range(_FIRST, periods=_DAYS * _SLOTS, freq=_STEP)
    frame = frame[~frame.index.duplicated()].reindex(clock).interpolate(limit_direction="both")
    return np.reshape(frame.to_numpy(dtype=float), (_DAYS, _SLOTS, 2))


def _are_holidays(days: pd.DatetimeIndex) -> Bools:
    holidays = public_calendar(COUNTRY, days[0].year, days[-1].year).holidays
    return np.array([day in holidays for day in days.date])
