"""Open-Meteo: its latest forecast, two archives of past weather, and one of past forecasts."""

import json
import math
import re
from collections.abc import Mapping
from functools import partial
from typing import Any, ClassVar
from urllib.parse import quote_plus, urlencode

import numpy as np
import pandas as pd

from lagwise.config.addresses import HIDDEN, fill_in
from lagwise.config.weather import FeedConfig
from lagwise.ingest.sources.download import asked_pause, http_get, may_pass
from lagwise.ingest.weather.provider import Archive, FeedError, Place
from lagwise.ingest.weather_units import STANDARD, factor, stated_unit
from lagwise.outages import NoAnswerError, OutageError, within
from lagwise.series import CLOUD, HUMIDITY, IRRADIANCE, POSSIBLE, TEMPERATURE, WIND

VARIABLES = {
    TEMPERATURE: "temperature_2m",
    IRRADIANCE: "shortwave_radiation",
    WIND: "wind_speed_10m",
    HUMIDITY: "relative_humidity_2m",
    CLOUD: "cloud_cover",
}
LATEST, HISTORY = "api", "historical-forecast-api"
REANALYSIS, PREVIOUS = "archive-api", "previous-runs-api"
SOONEST, SLOWEST = pd.Timedelta(hours=1), pd.Timedelta(hours=8)
"""A weather model's run is published between so long after it starts. IFS 0.25° is the slowest."""
_DAY, _LARGEST_REPLY = pd.Timedelta(days=1), 50_000_000
_LEADS = {"days 1-2": (1, 2), "days 3-4": (3, 4), "days 5-6": (5, 6), "day 7": (7,)}
"""The days by which archived forecasts lead their time. Ten variables count as one call."""
_LIMITS = {"Minutely": 61, "Hourly": 3600, "Daily": 86_400, "Monthly": 86_400}
"""The seconds to wait, by the word with which the reason for a 429 begins."""
_COVERED = {HISTORY: "2023-01-01", REANALYSIS: "1940-01-01", "days 1-2": "2024-03-01"}
"""From then on, the service has weather for every place."""
_FREE_TERMS = (
    "Open-Meteo's free service is for non-commercial use only. For any other, give a "
    "subscription's key as data.feed.key, or your own server as data.feed.url."
)
_ALLOWED = re.compile(r"allowed range from (\d{4}-\d\d-\d\d) to (\d{4}-\d\d-\d\d)")


class OpenMeteo:
    """The `Provider` for Open-Meteo: its free service, a subscription, or one's own server."""

    name: ClassVar[str] = "Open-Meteo"
    link: ClassVar[str] = "https://open-meteo.com/"
    licence: ClassVar[str] = "CC BY 4.0"
    days_back: ClassVar[int] = 92
    days_ahead: ClassVar[int] = 16

    def __init__(self, config: FeedConfig) -> None:
        self.config, self.free = config, config.key is None and config.url is None
        self.terms = _FREE_TERMS if self.free else None
        self._doubted: set[object] = set()

    @property
    def quota(self) -> Mapping[int, float]:
        return {60: 600, 3600: 5000, 86_400: 10_000, 30 * 86_400: 300_000} if self.free else {}

    def cost(self, days: int) -> float:
        return max(1, days / 14)

    def address(self, host: str) -> str:
        """The URL of one of the service's hosts. A server of one's own stands for all."""
        path = "/v1/archive" if host == REANALYSIS else "/v1/forecast"
        if self.config.url:
            return re.sub(r"(/v1(/forecast)?)?/*$", "", fill_in(self.config.url), count=1) + path
        return f"https://{'customer-' if self.config.key else ''}{host}.open-meteo.com{path}"

    def latest(self, place: Place, back: int, ahead: int, now: pd.Timestamp) -> pd.DataFrame:
        """Fetch the forecast. Hours that no later run will replace count as observations."""
        [rows] = self._ask(LATEST, place, [""], back + ahead, past_days=back, forecast_days=ahead)
        if rows[list(VARIABLES)].isna().all(axis=None):
            raise OutageError("its reply holds only nulls")
        known = rows["time"] + SLOWEST
        return rows.assign(issued=known.where(known <= now, now - SOONEST))

    def archives(self, reach: pd.Timedelta, now: pd.Timestamp) -> list[Archive]:
        today, needed = now.floor("D"), math.ceil((reach + SLOWEST) / _DAY)
        return [
            Archive(HISTORY, pd.Timestamp("2016-01-01", tz="UTC"), today - 2 * _DAY),
            Archive(REANALYSIS, pd.Timestamp("1940-01-01", tz="UTC"), today - 7 * _DAY),
            *(
                Archive(name, pd.Timestamp("2018", tz="UTC"), today + days[-1] * _DAY, len(days))
                for name, days in _LEADS.items()
                if days[0] <= needed
            ),
        ]

    def archived(
        self, archive: Archive, place: Place, first: pd.Timestamp, last: pd.Timestamp
    ) -> pd.DataFrame:
        """Fetch past days. `previous_day1` is from a run begun a day before each hour."""
        host, leads = PREVIOUS if archive.versions else archive.name, _LEADS.get(archive.name, (0,))
        suffixes = [f"_previous_day{days}" if days else "" for days in leads]
        start, end, days = f"{first:%Y-%m-%d}", f"{last:%Y-%m-%d}", (last - first).days + 1
        try:
            parts = self._ask(host, place, suffixes, days, start_date=start, end_date=end)
        except FeedError as error:
            if not (allowed := _ALLOWED.search(str(error))):
                raise
            start, end = max(start, allowed[1]), min(end, allowed[2])
            if (days := (pd.Timestamp(end) - pd.Timestamp(start)).days + 1) < 1:
                return pd.DataFrame()
            parts = self._ask(host, place, suffixes, days, start_date=start, end_date=end)
        covered = days >= 14 and end >= _COVERED.get(archive.name, "9999")
        # A server of one's own may well lack those days, and is believed the second time.
        believed = self.config.url and (host, place, end) in self._doubted
        if covered and not believed and parts[0][list(VARIABLES)].isna().all(axis=None):
            self._doubted.add((host, place, end))
            raise OutageError("its reply holds only nulls")
        return pd.concat(
            rows.assign(issued=rows["time"] - days * _DAY + SLOWEST)
            for days, rows in zip(leads, parts, strict=True)
        )

    def _ask(
        self, host: str, place: Place, suffixes: list[str], days: int, **when: object
    ) -> list[pd.DataFrame]:
        """Ask for hourly rows in GMT: a named zone would put today's offset on the whole year."""
        query = {
            "latitude": place[0],
            "longitude": place[1],
            "hourly": ",".join(name + end for end in suffixes for name in VARIABLES.values()),
            "timeformat": "unixtime",
            "wind_speed_unit": "ms",
            **when,
        }
        if key := self.config.key and fill_in(self.config.key).strip():
            query["apikey"] = key
        url = f"{self.address(host)}?{urlencode(query, safe=',')}"
        body = _get(url, self.config.timeout, key)
        parts = [read_reply(body, suffix) for suffix in suffixes]
        if len(parts[0]) < 24 * days:
            raise OutageError(f"its reply has {len(parts[0]):,} of {24 * days:,} hours")
        return parts


def _get(url: str, timeout: float, key: str | None) -> Any:
    """The JSON at `url`. No error names `url`, which holds `key`."""
    try:
        get = partial(http_get, url, "data.feed.url", timeout, _LARGEST_REPLY)
        response, content = within(timeout, get, "It")
    except NoAnswerError:
        raise OutageError("no answer came in time") from None
    try:
        body = json.loads(content)
    except (ValueError, RecursionError):
        # The status goes out before the body, so a fault on the way is text at the end of a 200.
        said = re.findall("Unexpected error.*", content[-200:].decode(errors="replace"))
        body = {"error": True, "reason": "".join(said) or "no JSON" * response.is_success}
    status, about = response.status_code, body if isinstance(body, dict) else {}
    if status == 200 and not about.get("error"):
        return body
    reason = " ".join(str(about.get("reason", "")).split())
    for secret in (key, quote_plus(key)) if key else ():
        reason = reason.replace(secret, HIDDEN)
    text = f"it answered {status}" + (f", {reason[:200].rstrip('.')!r}" if reason else "")
    if status == 200 or may_pass(response):
        raise OutageError(text, asked_pause(response) or _LIMITS.get(reason.partition(" ")[0], 0))
    raise FeedError(text)


def read_reply(body: Any, suffix: str = "") -> pd.DataFrame:
    """`time` and each kind of weather. What is null, absent or impossible is NaN."""
    try:
        hourly, units = body["hourly"], body.get("hourly_units", {})
        if all(isinstance(stamp, str) for stamp in hourly["time"]):
            offset = pd.Timedelta(seconds=body["utc_offset_seconds"])
            times = pd.to_datetime(hourly["time"], format="%Y-%m-%dT%H:%M", utc=True) - offset
        else:
            times = pd.to_datetime(np.array(hourly["time"], dtype=np.int64), unit="s", utc=True)
        rows = pd.DataFrame({"time": times.as_unit("us")})
        for kind, variable in VARIABLES.items():
            name = variable + suffix
            values = np.array(hourly.get(name, [None] * len(rows)), dtype=float).reshape(len(rows))
            unit = str(units.get(name, ""))
            if kind != TEMPERATURE:
                values *= factor(kind, stated_unit(kind, unit) or STANDARD[kind], 3600)
            low, high = POSSIBLE.get(kind, (-95, 65))
            rows[kind] = np.where((values >= low) & (values <= high), values, np.nan)
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError):
        raise OutageError("its reply is not a whole table of hourly weather") from None
    return rows
