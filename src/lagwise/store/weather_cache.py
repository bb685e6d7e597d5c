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
from lagwise.errors import InputError, LagwiseError
from lagwise.formats import read_json, write_json
from lagwise.ingest.weather.provider import Archive, FeedError, Provider
from lagwise.outages import OutageError, retried
from lagwise.series import WEATHER
from lagwise.store import parquet
from lagwise.store.locks import file_lock, writing_to
from lagwise.store.migrations.weather import upgraded

OBSERVED, LATEST = "observed", "latest"
"""The sources beside the archives of forecasts, which go by their own names."""
_KEYS = ["source", "issued", "time"]
_TYPES = {"source": "str", "issued": parquet.TIME, "time": parquet.TIME}
FOR_HISTORY = 0.9
"""The share of each limit that history may use. The rest is kept for the daily forecasts."""
_PATIENCE = 7, 600
"""The tries and seconds for a request that a training needs. 0.2 ** 7 is one in 78,000."""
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
                table, about = parquet.read(copy)
                rows = upgraded(table.to_pandas(use_threads=False), about)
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
        folder = self.path.parent
        with file_lock(folder / ".lock", "another weather update", seconds=30), writing_to(folder):
            stored = WeatherFile.open(self.path)
            stored.add(self.rows)
            for key, entry in self.asked.items():
                stored.asked[key] = max(entry, stored.asked.get(key, entry))
            table = parquet.as_table(stored.rows)
            parquet.write(self.path, table, {"asked": stored.asked}, spare=True)
        self.rows, self.asked = stored.rows, stored.asked


@dataclass(eq=False)
class Update:
    """One round of requests for what `files` lack, within the service's limits."""

    provider: Provider
    files: dict[str, WeatherFile]
    """By place."""
    kinds: Sequence[str]
    now: pd.Timestamp
    needed: pd.DatetimeIndex
    """The days that are worth a long wait. A request for others gets `haste` seconds."""
    haste: float
    keep: bool = True
    failures: dict[Archive, LagwiseError] = field(default_factory=dict)
    """The first of each archive, and of `recent`."""
    unsaved: LagwiseError | None = None
    fetched_history: bool = False
    recent: Archive = field(init=False)
    """The days of which the latest forecast brings the observations."""

    def run(self, days: pd.DatetimeIndex, reach: pd.Timedelta, *, archives: bool) -> None:
        """Fetch the forecast, then the archives. Each has its own host, and so fails alone."""
        today = self.now.floor("D")
        back = 1 if archives else self.provider.days_back
        self.recent = Archive(LATEST, today - back * DAY, today)
        steps = {}
        if days[-1] >= today - DAY or not archives:
            steps[self.recent] = partial(self._latest, days, reach)
        for archive in self.provider.archives(reach, self.now) if archives else ():
            steps[archive] = partial(self._archive, archive, days)
        for archive, step in steps.items():
            for place in self.files:
                try:
                    step(place)
                except LagwiseError as error:
                    self.failures.setdefault(archive, error)
                    if isinstance(error, InputError):
                        return
                    if not isinstance(error, _HolesError):
                        break

    def unanswered(self, archive: Archive, days: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """Those of `days` with holes, on which `archive` has not replied since they ended."""
        found = [
            day
            for file in self.files.values()
            for day in self._holes(file, archive, days).index
            if file.asked.get(_key(archive, day), [0])[0] < (day + 2 * DAY).timestamp()
        ]
        return days[days.isin(found)]

    def _ask(
        self, request: Callable[[], pd.DataFrame], archive: Archive, days: pd.DatetimeIndex
    ) -> pd.DataFrame:
        """Make a request for `days`, and again after faults that may pass."""
        length = (days[-1] - days[0]).days + 1

        def counted() -> pd.DataFrame:
            self._count(length, 1 if archive is self.recent or length <= _ONE_CALL else FOR_HISTORY)
            return request()

        is_needed = len(self.unanswered(archive, days.intersection(self.needed)))
        return retried(counted, self.provider.name, *(_PATIENCE if is_needed else (4, self.haste)))

    def _count(self, days: int, share: float) -> None:
        """Count a request in the workspace, or refuse it if `share` of a limit is used up."""
        if not (quota := self.provider.quota):
            return
        path = next(iter(self.files.values())).path.with_name("calls.json")
        cost, now = self.provider.cost(days), time.time()
        spent = read_json(path, lambda stored: stored["calls"]) or []
        spent = [call for call in spent if 0 <= now - call[0] < max(quota)]
        for seconds, calls in sorted(quota.items(), reverse=True):
            if cost + sum(count for when, count in spent if now - when < seconds) > calls * share:
                text = f"its limit of {calls:,.0f} calls in {seconds / 60:,.0f} min is reached"
                raise OutageError(text, seconds + 1)
        if self.keep:
            with suppress(OSError, LagwiseError):  # The service counts too.
                write_json(path, calls=[*spent, [now, cost]])

    def _latest(self, days: pd.DatetimeIndex, reach: pd.Timedelta, place: str) -> None:
        provider, file, today = self.provider, self.files[place], self.now.floor("D")
        ahead = min(math.ceil(reach / DAY) + 1 + SPARE_DAYS, provider.days_ahead)
        lacking = self._due(file, self.recent, days[days <= today - 2 * DAY])
        key = f"{LATEST} {ahead}"
        if 0 <= self._since(file, key) < FRESH_SECONDS and lacking.empty:
            return
        back = (today - lacking[0]).days if len(lacking) else 2
        request = partial(provider.latest, coordinates(place), back, ahead, self.now)
        span = pd.date_range(today - back * DAY, periods=back + ahead)
        rows = _within(self._ask(request, self.recent, span), span)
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
        self._note_asked(file, self.recent, lacking)
        self.fetched_history |= back > _ONE_CALL
        if not holes.any(axis=None):
            file.asked[key] = [self.now.timestamp(), 1]
        self._save(file)
        if holes.any(axis=None):
            raise _HolesError(
                f"its reply lacks {', '.join(holes.columns[holes.any()])} for "
                f"{holes.any(axis=1).sum():,} of the next {len(hours):,} hours"
            )

    def _archive(self, archive: Archive, days: pd.DatetimeIndex, place: str) -> None:
        file = self.files[place]
        for better, error in self.failures.items():
            # What is stored stays, so a poorer archive does not stand in for one that is down.
            if isinstance(error, OutageError) and _source(better) == _source(archive):
                days = days.difference(self.unanswered(better, days))
        due = self._due(file, archive, days)
        for some in _requests(due):
            length = (some[-1] - some[0]).days + 1
            request = partial(
                self.provider.archived, archive, coordinates(place), some[0], some[-1]
            )
            rows = self._ask(request, archive, some)
            if len(rows):
                rows = _within(rows, some).dropna(subset=list(WEATHER), how="all")
                file.add(rows[rows["issued"] <= self.now].assign(source=_source(archive)))
            self.fetched_history |= length > _ONE_CALL
            begins_later = rows.empty and length >= _NO_HOLE
            self._note_asked(file, archive, due[due <= some[-1]] if begins_later else some)
            self._save(file)
            if begins_later:
                return

    def _due(self, file: WeatherFile, archive: Archive, days: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """The days with holes. Each time that one is asked for, the next pause grows eightfold."""
        shares, due = self._holes(file, archive, days), []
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

    def _holes(self, file: WeatherFile, archive: Archive, days: pd.DatetimeIndex) -> pd.DataFrame:
        """For the days of `archive` that are not stored whole, the share of each kind that is."""
        days = days[(days >= archive.first) & (days <= archive.last)]
        counts = file.values_by_day(_source(archive), self.kinds).reindex(days, fill_value=0)
        shares = (counts / 24 / max(archive.versions, 1)).clip(upper=1)
        return shares[shares.min(axis=1) < 1]

    def _note_asked(self, file: WeatherFile, archive: Archive, days: pd.DatetimeIndex) -> None:
        for day in self._holes(file, archive, days).index:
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


class _HolesError(FeedError):
    """What came was kept, and the other places are still worth asking for."""


def _source(archive: Archive) -> str:
    return archive.name if archive.versions else OBSERVED


def _key(archive: Archive, day: pd.Timestamp) -> str:
    return f"{archive.name} {day:%Y-%m-%d}"


def _within(rows: pd.DataFrame, days: pd.DatetimeIndex) -> pd.DataFrame:
    """The whole hours from the first of `days` to the last."""
    time = rows["time"]
    return rows[(time >= days[0]) & (time < days[-1] + DAY) & (time == time.dt.floor("h"))]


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
