"""Asking a weather service for what the workspace lacks, and for nothing else."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd

from lagwise.config.weather import coordinates
from lagwise.errors import LagwiseError
from lagwise.ingest.weather.provider import Archive, FeedError, OutageError, Provider
from lagwise.series import WEATHER
from lagwise.store.weather_calls import Calls
from lagwise.store.weather_file import LATEST, OBSERVED, WeatherFile

DAY = pd.Timedelta(days=1)
FRESH_SECONDS = 1800
"""For so long, a forecast is not asked for again."""
SPARE_DAYS = 3
"""Fetched beyond the horizon, for the days when the service is down."""
_LONGEST_REQUEST, _ONE_CALL, _NO_HOLE = 182, 14, 60
"""In days. An archive that has nothing for the last of these has not begun yet."""


@dataclass(eq=False)
class Update:
    provider: Provider
    calls: Calls
    files: dict[str, WeatherFile]
    """By place."""
    kinds: Sequence[str]
    now: pd.Timestamp
    keep: bool = True
    failures: dict[str, LagwiseError] = field(default_factory=dict)
    """The first for the latest forecast, the observed weather and each archive of forecasts."""
    unsaved: LagwiseError | None = None
    fetched_history: bool = False
    earlier: list[pd.Timestamp] = field(init=False)
    """For each place, the issue time of the newest forecast that was there before."""

    def __post_init__(self) -> None:
        self.earlier = [file.of(LATEST)["issued"].max() for file in self.files.values()]

    def run(self, days: pd.DatetimeIndex, reach: pd.Timedelta, *, archives: bool) -> None:
        """What a forecast needs most comes first. An outage ends it all, a refusal one source."""
        steps = []
        if days[-1] >= self.now.floor("D") - DAY or not archives:
            steps.append((LATEST, partial(self._latest, days, reach, archives)))
        for archive in self.provider.archives(reach, self.now) if archives else ():
            steps.append((_source(archive), partial(self._archive, archive, days)))
        for source, step in steps:
            for place in self.files:
                try:
                    step(place)
                except _ShortError as error:
                    self.failures.setdefault(source, error)
                except LagwiseError as error:
                    self.failures.setdefault(source, error)
                    if isinstance(error, OutageError) or not isinstance(error, FeedError):
                        return
                    break

    def unanswered(self, file: WeatherFile, days: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """Those of `days` about which no archive of observations has ever replied."""
        archives = [one for one in self.provider.archives(DAY, self.now) if not one.versions]
        asked = [any(_key(one, day) in file.asked for one in archives) for day in days]
        return days[~np.array(asked, dtype=bool)]

    def _latest(
        self, days: pd.DatetimeIndex, reach: pd.Timedelta, archives: bool, place: str
    ) -> None:
        provider, file, today = self.provider, self.files[place], self.now.floor("D")
        ahead = min(math.ceil(reach / DAY) + 1 + SPARE_DAYS, provider.days_ahead)
        recent = Archive(LATEST, today - provider.days_back * DAY, today - 2 * DAY)
        lacking = days[:0] if archives else self._due(file, recent, days)
        key = f"{LATEST} {ahead}"
        if 0 <= self._since(file, key) < FRESH_SECONDS and lacking.empty:
            return
        back = (today - lacking[0]).days if len(lacking) else 2
        request = partial(provider.latest, coordinates(place), back, ahead, self.now)
        rows = self.calls.make(request, back + ahead, bulk=False)
        rows = _within(rows, today - back * DAY, today + (ahead - 1) * DAY)
        # Each observation has an issue time of its own, and the run one for all its hours.
        in_run = rows["issued"].duplicated(keep=False) | (rows["issued"] < rows["time"])
        run = rows[in_run].dropna(subset=list(WEATHER), how="all")
        file.add(rows[~in_run].assign(source=OBSERVED))
        if _is_news(run, file.of(LATEST)):
            file.add(run.assign(source=LATEST))
        hours = pd.date_range(self.now.ceil("h"), self.now + reach, freq="h")
        hours = hours[hours < today + ahead * DAY]
        holes = (
            run.drop_duplicates("time").set_index("time").reindex(hours)[list(self.kinds)].isna()
        )
        self._note_asked(file, recent, lacking)
        self.fetched_history |= back > _ONE_CALL
        if not holes.any(axis=None):
            file.asked[key] = [self.now.timestamp(), 1]
        self._save(file)
        if holes.any(axis=None):
            raise _ShortError(
                f"its reply lacks {', '.join(holes.columns[holes.any()])} for "
                f"{holes.any(axis=1).sum():,} of the next {len(hours):,} hours"
            )

    def _archive(self, archive: Archive, days: pd.DatetimeIndex, place: str) -> None:
        file = self.files[place]
        due = self._due(file, archive, days)
        for some in _requests(due):
            length = (some[-1] - some[0]).days + 1
            request = partial(
                self.provider.archived, archive, coordinates(place), some[0], some[-1]
            )
            rows = self.calls.make(request, length, bulk=length > _ONE_CALL)
            if len(rows):
                rows = _within(rows, some[0], some[-1]).dropna(subset=list(WEATHER), how="all")
                file.add(rows[rows["issued"] <= self.now].assign(source=_source(archive)))
            self.fetched_history |= length > _ONE_CALL
            begins_later = rows.empty and length >= _NO_HOLE
            self._note_asked(file, archive, due[due <= some[-1]] if begins_later else some)
            self._save(file)
            if begins_later:
                return

    def _due(self, file: WeatherFile, archive: Archive, days: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """The days with holes. Each time that one is asked for, the next pause grows eightfold."""
        days = days[(days >= archive.first) & (days <= archive.last)]
        shares = self._shares(file, archive, days)
        shares = shares[shares.min(axis=1) < 1]
        due = []
        for day, most in shares.max(axis=1).items():
            key = _key(archive, day)
            tries = file.asked.get(key, [0, 0])[1]
            if most == 1 and tries:
                tries += 3  # Other variables are whole, so it was no passing fault.
            elif not most and not archive.versions and tries == 1:
                tries = 0  # Nothing can be trained without it.
            due.append(
                not tries or not 0 <= self._since(file, key) < FRESH_SECONDS * 8 ** (tries - 1)
            )
        return pd.DatetimeIndex(shares.index[np.array(due, dtype=bool)])

    def _shares(self, file: WeatherFile, archive: Archive, days: pd.DatetimeIndex) -> pd.DataFrame:
        counts = file.values_by_day(_source(archive), self.kinds).reindex(days, fill_value=0)
        return (counts / 24 / max(archive.versions, 1)).clip(upper=1)

    def _note_asked(self, file: WeatherFile, archive: Archive, days: pd.DatetimeIndex) -> None:
        for day in days[self._shares(file, archive, days).min(axis=1) < 1]:
            key = _key(archive, day)
            # A day that is not over yet has holes by nature.
            tries = file.asked.get(key, [0, 0])[1] if day + 2 * DAY < self.now else 0
            file.asked[key] = [self.now.timestamp(), min(tries + 1, 10)]

    def _since(self, file: WeatherFile, key: str) -> float:
        return float(self.now.timestamp() - file.asked.get(key, [0])[0])

    def _save(self, file: WeatherFile) -> None:
        try:
            if self.keep and not self.unsaved:
                file.save()
        except LagwiseError as error:
            self.unsaved = error


class _ShortError(FeedError):
    """What came was kept, and the other places are still worth asking for."""


def _source(archive: Archive) -> str:
    return archive.name if archive.versions else OBSERVED


def _key(archive: Archive, day: pd.Timestamp) -> str:
    return f"{archive.name} {day:%Y-%m-%d}"


def _within(rows: pd.DataFrame, first: pd.Timestamp, last: pd.Timestamp) -> pd.DataFrame:
    """The whole hours of the days that were asked for."""
    time = rows["time"]
    return rows[(time >= first) & (time < last + DAY) & (time == time.dt.floor("h"))]


def _is_news(run: pd.DataFrame, stored: pd.DataFrame) -> bool:
    """A run that was fetched before keeps its issue time, so that its age shows."""
    last = stored[stored["issued"] == stored["issued"].max()].set_index("time")[list(WEATHER)]
    return not np.array_equal(last.reindex(run["time"]), run[list(WEATHER)], equal_nan=True)


def _requests(days: pd.DatetimeIndex) -> Iterator[pd.DatetimeIndex]:
    """The newest first. Days between them are asked for too only where that costs nothing."""
    stop = len(days)
    for at in reversed(range(len(days))):
        length = (days[stop - 1] - days[at - 1]).days + 1 if at else math.inf
        follows = at and days[at] - days[at - 1] == DAY
        if length > (_LONGEST_REQUEST if follows else _ONE_CALL):
            yield days[at:stop]
            stop = at
