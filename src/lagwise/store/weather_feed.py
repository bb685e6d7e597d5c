"""The weather at `data.location`: kept up to date in the workspace, and added to each series."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from lagwise.clock.grid import MINUTES_PER_DAY, Span, instant, minutes_of, shift
from lagwise.config.project import Config
from lagwise.errors import TO_PLAN, InputError, LagwiseError, counted, describe
from lagwise.ingest import Finding, Reading
from lagwise.ingest.weather.joining import columns_of, merged, own_places, renamed
from lagwise.ingest.weather.provider import Archive, FeedError, Provider
from lagwise.ingest.weather.providers import credit, label, provider_of
from lagwise.ingest.weather.tracks import Track, Weather
from lagwise.ingest.zones import HOUR, to_seconds
from lagwise.outages import OutageError, has_deadline
from lagwise.series import IRRADIANCE, LOAD, LoadSeries
from lagwise.store.weather_cache import DAY, LATEST, OBSERVED, Update, WeatherFile
from lagwise.store.workspace import Workspace, slug

_BEYOND_HORIZON = pd.Timedelta(hours=4)
"""Inputs look three hours ahead, and a day may have 25."""
_BEFORE_TRAINING = 60 * DAY
_MOST_MISSING = 0.1
_LATER = "What came is kept: run the command again later, or leave out --location."
_NO_ARCHIVES = "Check data.feed. If your plan has no archives, set data.feed.archive=false."


def now() -> pd.Timestamp:
    return pd.Timestamp.now("UTC").floor("s")


@dataclass(eq=False)
class Feed:
    """The fetched weather of a project."""

    provider: Provider
    config: Config
    whole: bool
    """Whether to raise where a fault that may pass leaves any of the load's weather out."""
    notes: list[str] = field(default_factory=list)
    """What went wrong, and what stood in."""
    outdated: bool = False
    """The latest forecast was asked for, and did not come whole."""
    fetched_history: bool = False
    _files: dict[str, WeatherFile] = field(default_factory=dict)
    _weather: dict[object, Weather] = field(default_factory=dict)

    @classmethod
    def updated(
        cls,
        config: Config,
        fleet: Iterable[LoadSeries],
        *,
        tolerant: bool = False,
        keep: bool = True,
    ) -> "Feed | None":
        """Fetch what `fleet` needs, as far as it can be had; None if no weather is to be fetched.

        Unless `tolerant`, it raises where a failure leaves too little history to learn from.
        """
        if (provider := provider_of(config.data)) is None:
            return None
        feed = cls(provider, config, whole=not (tolerant or has_deadline()))
        needs = [need for series in fleet if (need := feed._need(series))]
        if needs:
            firsts, ends, steps, kinds = zip(*needs, strict=True)
            wanted = list(dict.fromkeys(kind for own in kinds for kind in own))
            step = max(steps, key=lambda step: step.minutes)
            try:
                feed._update(min(firsts), max(ends), step, wanted, keep)
            except Exception as error:
                if not tolerant:
                    raise
                feed.notes.append(describe(error))
        return feed

    def join(self, series: LoadSeries) -> LoadSeries:
        """`series` with the kinds of weather that its files do not give."""
        places, kinds = own_places(series.name, self.config.data), self._kinds(series)
        key = (*places, *kinds, series.step)
        if key not in self._weather:
            tracks = dict(self._tracks(places, kinds, series.step))
            self._weather = {key: Weather(tracks, self.config.data.limits)}
        if not self._weather[key].tracks:
            return series
        until = _end_of_load(series) + self._ahead(series.step)
        series = self._weather[key].with_room(series, self.config.data.weather_years)
        weather = self._weather[key].beside(series, until)
        empty = weather.frame.columns[weather.frame.isna().all()]
        return merged(series, renamed(weather, dict.fromkeys(empty)))

    def _kinds(self, series: LoadSeries) -> list[str]:
        return [kind for kind in self.config.data.feed.variables if not columns_of(series, kind)]

    def _reach(self, step: Span) -> pd.Timedelta:
        """From an issue time to the last weather that its forecast looks at."""
        if self.config.data.weather_years:
            return -DAY  # A plan looks only back, so no archive of forecasts is fetched for it.
        timing = self.config.forecast
        horizon = max(minutes_of(timing.horizon, step), round(step.minutes))
        stride = minutes_of(timing.stride, step) if timing.stride else horizon
        issued = timing.issue_time if stride >= MINUTES_PER_DAY else "00:00"
        wait = -pd.Timedelta(f"{issued}:00") % DAY
        return pd.Timedelta(minutes=horizon) + wait + _BEYOND_HORIZON

    def _ahead(self, step: Span) -> pd.Timedelta:
        """How far beyond the last load a forecast can reach, though that load is late."""
        late = (self.config.forecast.delay, self.config.operations.forecast.max_late)
        minutes = sum(minutes_of(length, step) for length in late)
        return pd.Timedelta(minutes=minutes) + DAY + self._reach(step)

    def _need(
        self, series: LoadSeries
    ) -> tuple[pd.Timestamp, pd.Timestamp, Span, list[str]] | None:
        if not (kinds := self._kinds(series)):
            return None
        first, end = series.frame[LOAD].first_valid_index(), _end_of_load(series)
        if start := self.config.backtest.train_start:
            first = min(max(first, instant(start, series.timezone) - _BEFORE_TRAINING), end)
        return first, end, series.step, kinds

    def _update(
        self, first: pd.Timestamp, end: pd.Timestamp, step: Span, kinds: list[str], keep: bool
    ) -> None:
        provider, data, time = self.provider, self.config.data, now()
        if (reach := self._reach(step)) - _BEYOND_HORIZON > (provider.days_ahead - 1) * DAY:
            raise InputError(
                f"{provider.name} forecasts {provider.days_ahead - 1} days ahead, and "
                f"forecast.horizon needs {(reach - _BEYOND_HORIZON) / DAY:.3g}. Shorten it, or "
                f"leave out --location. {TO_PLAN}"
            )
        folder = Workspace.current().root / "weather" / slug(data.feed.provider)
        self._files = {
            place: WeatherFile.open(folder / f"{place.replace(',', '_')}.parquet", keep=keep)
            for place in data.location
        }
        oldest = min(first, end - pd.DateOffset(years=data.weather_years))
        days = pd.date_range(oldest.floor("D"), end + self._ahead(step), freq="D", unit="us")
        loaded = days[(days >= first.floor("D")) & (days < min(end, time))]
        earlier = pd.Series([file.of(LATEST)["issued"].max() for file in self._files.values()])
        needed = loaded if self.whole else loaded[:0]
        update = Update(provider, self._files, kinds, time, needed, 2 * data.feed.timeout, keep)
        update.run(days, reach, archives=data.feed.archive)
        self.outdated = update.recent in update.failures
        self.fetched_history = update.fetched_history
        self.notes += dict.fromkeys(_failure_notes(update, earlier))
        self.notes += _history_notes(update, loaded[:-1], archives=data.feed.archive)

    def _tracks(
        self, places: list[str], kinds: list[str], step: Span
    ) -> Iterator[tuple[str, Track]]:
        oldest = (self._reach(step) + DAY).total_seconds() + step.minutes * 60
        for place in [place for place in places if place in self._files]:
            stored = self._files[place].rows.sort_values(["time", "issued"])
            times = {key: to_seconds(pd.DatetimeIndex(stored[key])) for key in ("issued", "time")}
            # An archive's values are issued one by one, and so go by their lead.
            leads = Track.by_lead(times["time"] - times["issued"])
            version = np.where(stored["source"] == LATEST, times["issued"], leads)
            for kind in kinds:
                rows = pd.DataFrame({"version": version, **times, "value": stored[kind].to_numpy()})
                rows = rows.dropna()
                # No forecast can have seen a version that was replaced so long before its time.
                replaced = rows["issued"].shift(-1).where(rows["time"].diff(-1) == 0)
                rows = rows[~(replaced <= rows["time"] - oldest)].sort_values(["version", "time"])
                if kind == IRRADIANCE:
                    rows["time"] -= HOUR
                if len(rows):
                    at = place if len(places) > 1 else None
                    track = Track(rows, Span(60, "minute"), label(self.provider, kind, at), cover=1)
                    yield f"{kind}:{at}" if at else kind, track

    def summary(self) -> dict[str, str]:
        """What the workspace holds of the first place, by topic."""
        said = {"weather feed": f"{self.provider.name}, at {'; '.join(self.config.data.location)}"}
        for file in list(self._files.values())[:1]:
            archived = file.rows[~file.rows["source"].isin([OBSERVED, LATEST])]
            parts = {"past weather": file.of(OBSERVED), "past forecasts": archived}
            for topic, rows in parts.items():
                span = rows["time"].agg(["min", "max"])
                said[topic] = " to ".join(f"{t:%Y-%m-%d}" for t in span) if len(rows) else "none"
            if len(run := file.of(LATEST)):
                issued, until = run["issued"].max(), run["time"].max()
                said["latest forecast"] = (
                    f"issued {issued:%Y-%m-%d %H:%M} UTC, up to {until:%Y-%m-%d}"
                )
        return said


def _end_of_load(series: LoadSeries) -> pd.Timestamp:
    last = pd.DatetimeIndex([series.last_load])
    return shift(last, series.step, series.timezone)[0]


def with_feed(reading: Reading, config: Config) -> Reading:
    """`reading` with the fetched weather, for commands that keep no history."""
    if (feed := Feed.updated(config, reading.series)) is None:
        return reading
    told = [Finding(text) for text in (credit(feed.provider), feed.provider.terms) if text]
    return replace(
        reading,
        series=[feed.join(series) for series in reading.series],
        findings=[*reading.findings, *told, *(Finding(text, True) for text in feed.notes)],
        conclusions=reading.conclusions | feed.summary(),
    )


def _failure_notes(update: Update, earlier: pd.Series) -> Iterator[str]:
    """Say what did not come. `earlier` has the issue time of each place's last forecast."""
    for archive in update.failures:
        text = _told(update, archive)
        if archive is update.recent and earlier.notna().all():
            text += (
                f" The last version fetched, issued {earlier.min():%Y-%m-%d %H:%M} UTC, stands in "
                "as far as it reaches."
            )
        yield text
    if update.unsaved:
        yield f"The weather was fetched, but not kept. {update.unsaved}"


def _history_notes(update: Update, days: pd.DatetimeIndex, *, archives: bool) -> list[str]:
    """Tell of the `days` with load that lack weather. It raises if too much is missing."""
    lacking = days[:0]
    for file in update.files.values():
        counts = file.values_by_day(OBSERVED, update.kinds).reindex(days, fill_value=0)
        lacking = lacking.union(days[counts.max(axis=1) == 0])
    told = [f"There is no weather for {_span(lacking)}."] if len(lacking) else []
    nothing = bool(told) and len(lacking) == len(days)
    for archive, error in update.failures.items():
        if len(owed := update.unanswered(archive, update.needed)) and type(error) is OutageError:
            raise LagwiseError(f"{_told(update, archive)} That affects {_span(owed)}. {_LATER}")
        owed = update.unanswered(archive, lacking if archive is not update.recent else days[:0])
        if nothing or (not archive.versions and len(owed) > _MOST_MISSING * len(days)):
            advice = _NO_ARCHIVES if type(error) is FeedError and archives else _LATER
            text = f"{_told(update, archive)} {told[0]} {advice}"
            raise error if isinstance(error, InputError) else LagwiseError(text)
    if nothing:
        raise LagwiseError(f"{told[0]} {_LATER}")
    return told if update.fetched_history or update.failures else []


def _span(days: pd.DatetimeIndex) -> str:
    return f"{counted(len(days), 'day')} of the load, from {days[0].date()} to {days[-1].date()}"


def _told(update: Update, archive: Archive) -> str:
    what = "its archived forecasts" if archive.versions else "the past weather"
    what = "the weather forecast" if archive is update.recent else what
    why = str(update.failures[archive]).rstrip(".")
    return f"{update.provider.name} did not give {what}: {why}."
