"""The weather that the workspace keeps, and asking a service for just what it lacks."""

import logging
import math
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from lagwise.config.weather import coordinates
from lagwise.errors import LagwiseError
from lagwise.formats import read_json, write_json
from lagwise.ingest.weather.provider import Archive, FeedError, OutageError, Provider
from lagwise.outages import waiting
from lagwise.series import WEATHER
from lagwise.store import parquet
from lagwise.store.locks import file_lock

OBSERVED, LATEST = "observed", "latest"
"""The sources beside the archives of forecasts, which go by their own names."""
_KEYS = ["source", "issued", "time"]
_TYPES = {"source": "str", "issued": parquet.TIME, "time": parquet.TIME}
FOR_HISTORY = 0.9
"""The share of each limit that history may use. The rest is kept for the daily forecasts."""
_BRIEF_SECONDS = 5
log = logging.getLogger(__name__)
DAY = pd.Timedelta(days=1)
FRESH_SECONDS = 1800
"""For so long, a forecast is not asked for again."""
SPARE_DAYS = 3
"""Fetched beyond the horizon, for the days when the service is down."""
_LONGEST_REQUEST, _ONE_CALL, _NO_HOLE = 182, 14, 60
"""In days. An archive that has nothing for the last of these has not begun yet."""


def _no_rows() -> pd.DataFrame:
    return pd.DataFrame(columns=[*_KEYS, *WEATHER]).astype(_TYPES | dict.fromkeys(WEATHER, float))


@dataclass(eq=False)
class WeatherFile:
    """The weather fetched for one place: a Parquet file with every version and its issue time."""

    path: Path
    rows: pd.DataFrame = field(default_factory=_no_rows)
    """A provider's rows, with their `source`."""
    asked: dict[str, list[float]] = field(default_factory=dict)
    """When something was last asked for, in Unix time, and how often it had been."""

    @classmethod
    def open(cls, path: Path, *, keep: bool = True) -> "WeatherFile":
        """Read the file; empty if there is none. One damaged along with its spare is set aside."""
        copies = [copy for copy in (path, path.with_suffix(".spare")) if copy.exists()]
        for copy in copies:
            try:
                rows, about = parquet.read(copy)
                return cls(path, rows[[*_KEYS, *WEATHER]], about["asked"])
            except parquet.DAMAGE:
                log.warning("%s is damaged or cut short.", copy)
        for copy in copies if keep else ():
            with suppress(OSError):
                copy.rename(copy.with_name(f"{copy.name}.{uuid.uuid4().hex[:6]}.damaged"))
        return cls(path)

    def of(self, source: str) -> pd.DataFrame:
        return self.rows[self.rows["source"] == source]

    def add(self, rows: pd.DataFrame) -> None:
        """Add rows. A value that is there stays, so that what a forecast saw can be seen again."""
        rows = rows.dropna(subset=list(WEATHER), how="all")[[*_KEYS, *WEATHER]].astype(_TYPES)
        if len(rows):
            self.rows = pd.concat([self.rows, rows]).groupby(_KEYS, as_index=False).first()

    def values_by_day(self, source: str, kinds: Sequence[str]) -> pd.DataFrame:
        """How many values of each kind there are on each UTC day."""
        rows = self.of(source)
        return rows.groupby(rows["time"].dt.floor("D"))[list(kinds)].count()

    def save(self) -> None:
        """Write the file, together with what another process has stored meanwhile."""
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with file_lock(self.path.parent / ".lock", "another weather update", seconds=30):
                stored = WeatherFile.open(self.path)
                stored.add(self.rows)
                for key, entry in self.asked.items():
                    stored.asked[key] = max(entry, stored.asked.get(key, entry))
                parquet.write(self.path, stored.rows, {"asked": stored.asked})
        except OSError as error:
            raise LagwiseError(f"Cannot write to {self.path.parent}: {error.strerror}.") from error
        self.rows, self.asked = stored.rows, stored.asked


@dataclass(frozen=True, eq=False)
class Calls:
    """Calls a weather service within its limits, and once more where a fault may pass."""

    provider: Provider
    path: Path
    """Where the workspace's calls are counted, since each command is a new process."""
    keep: bool = True

    def make(self, request: Callable[[], pd.DataFrame], days: int, *, bulk: bool) -> pd.DataFrame:
        """Make a request. Only a `bulk` one waits for a limit: a forecast has the last version."""
        try:
            return self._counted(request, days, bulk)
        except OutageError as error:
            if error.pause is None or not self._pause(error.pause, bulk):
                raise
        return self._counted(request, days, bulk)

    def _counted(self, request: Callable[[], pd.DataFrame], days: int, bulk: bool) -> pd.DataFrame:
        if quota := self.provider.quota:
            cost, now = self.provider.cost(days), time.time()
            spent = (read_json(self.path) or {}).get("calls", [])
            spent = [call for call in spent if 0 <= now - call[0] < max(quota)]
            for seconds, calls in sorted(quota.items(), reverse=True):
                used = sum(count for when, count in spent if now - when < seconds)
                if used + cost > calls * (FOR_HISTORY if bulk else 1):
                    text = f"its limit of {calls:,.0f} calls in {seconds / 60:,.0f} min is reached"
                    raise OutageError(text, seconds + 1 if seconds <= 60 else None)
            if self.keep:
                with suppress(OSError, LagwiseError):  # The service counts too.
                    write_json(self.path, calls=[*spent, [now, cost]])
        return request()

    def _pause(self, seconds: float, bulk: bool) -> bool:
        with waiting(seconds if bulk else min(seconds, _BRIEF_SECONDS)) as allowed:
            if allowed < seconds:
                return False
            if seconds > _BRIEF_SECONDS:
                log.warning("Waiting %.0f s for the limit of %s.", seconds, self.provider.name)
            time.sleep(seconds)
        return True


@dataclass(eq=False)
class Update:
    """One round of requests for what `files` lack."""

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
        """Fetch the forecast, then the archives. An outage ends it all, a refusal one source."""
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
    """Whether `run` differs from the last. If not, that keeps its issue time, so its age shows."""
    last = stored[stored["issued"] == stored["issued"].max()].set_index("time")[list(WEATHER)]
    return not np.array_equal(last.reindex(run["time"]), run[list(WEATHER)], equal_nan=True)


def _requests(days: pd.DatetimeIndex) -> Iterator[pd.DatetimeIndex]:
    """Group `days` into requests, the newest first. Gaps are spanned where that costs nothing."""
    stop = len(days)
    for at in reversed(range(len(days))):
        length = (days[stop - 1] - days[at - 1]).days + 1 if at else math.inf
        follows = at and days[at] - days[at - 1] == DAY
        if length > (_LONGEST_REQUEST if follows else _ONE_CALL):
            yield days[at:stop]
            stop = at
