"""Open-Meteo: its latest forecast, two archives of past weather, and one of past forecasts."""

import math
import re
from collections.abc import Mapping
from typing import Any, ClassVar
from urllib.parse import quote_plus, urlencode

import numpy as np
import pandas as pd

from lagwise.config.addresses import HIDDEN, fill_in
from lagwise.config.weather import FeedConfig
from lagwise.ingest.weather.provider import Archive, FeedError, OutageError, Place, get_json
from lagwise.ingest.weather_units import POSSIBLE, STANDARD, factor, stated_unit
from lagwise.series import CLOUD, HUMIDITY, IRRADIANCE, TEMPERATURE, WIND

VARIABLES = {
    TEMPERATURE: "temperature_2m",
    IRRADIANCE: "shortwave_radiation",
    WIND: "wind_speed_10m",
    HUMIDITY: "relative_humidity_2m",
    CLOUD: "cloud_cover",
}
LATEST, HISTORY = "api", "historical-forecast-api"
REANALYSIS, PREVIOUS = "archive-api", "previous-runs-api"
SOONEST, SLOWEST = pd.Timedelta(hours=1), pd.Timedelta(hours=6)
"""A weather model's run is published between so long after it starts."""
_DAY = pd.Timedelta(days=1)
_LEADS = {"days 1-2": (1, 2), "days 3-4": (3, 4), "days 5-6": (5, 6), "day 7": (7,)}
"""The days by which archived forecasts lead their time. Ten variables count as one call."""
_ALLOWED = re.compile(r"allowed range from (\d{4}-\d\d-\d\d) to (\d{4}-\d\d-\d\d)")


class _OutOfRangeError(FeedError):
    pass


class OpenMeteo:
    """The `Provider` for Open-Meteo: its free service, a subscription, or one's own server."""

    name: ClassVar[str] = "Open-Meteo"
    link: ClassVar[str] = "https://open-meteo.com/"
    licence: ClassVar[str] = "CC BY 4.0"
    days_back: ClassVar[int] = 92
    days_ahead: ClassVar[int] = 16

    def __init__(self, config: FeedConfig) -> None:
        self.config = config
        self.free = config.key is None and config.url is None

    @property
    def terms(self) -> str | None:
        if not self.free:
            return None
        return (
            "Open-Meteo's free service is for non-commercial use only. For any other, give a "
            "subscription's key as data.feed.key, or your own server as data.feed.url."
        )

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
        [rows] = self._ask(LATEST, place, [""], past_days=back, forecast_days=ahead)
        known = rows["time"] + SLOWEST
        return rows.assign(issued=known.where(known <= now, now - SOONEST))

    def archives(self, reach: pd.Timedelta, now: pd.Timestamp) -> list[Archive]:
        today, needed = now.floor("D"), math.ceil((reach + SLOWEST) / _DAY)
        return [
            Archive(HISTORY, pd.Timestamp("2016-01-01", tz="UTC"), today - 2 * _DAY),
            Archive(REANALYSIS, pd.Timestamp("1940-01-01", tz="UTC"), today - 7 * _DAY),
            *(
                Archive(
                    name, pd.Timestamp("2018-01-01", tz="UTC"), today + days[-1] * _DAY, len(days)
                )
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
        start, end = f"{first:%Y-%m-%d}", f"{last:%Y-%m-%d}"
        try:
            parts = self._ask(host, place, suffixes, start_date=start, end_date=end)
        except _OutOfRangeError as error:
            [(earliest, newest)] = _ALLOWED.findall(str(error))[:1]
            start, end = max(start, earliest), min(end, newest)
            if start > end:
                return pd.DataFrame()
            parts = self._ask(host, place, suffixes, start_date=start, end_date=end)
        return pd.concat(
            rows.assign(issued=rows["time"] - days * _DAY + SLOWEST)
            for days, rows in zip(leads, parts, strict=True)
        )

    def _ask(
        self, host: str, place: Place, suffixes: list[str], **when: object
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
        status, body = get_json(url, self.config.timeout)
        if status != 200 or (isinstance(body, dict) and body.get("error")):
            reason = str(body.get("reason", "")) if isinstance(body, dict) else ""
            for secret in (key, quote_plus(key)) if key else ():
                reason = reason.replace(secret, HIDDEN)
            raise _refusal(status, " ".join(reason.split())[:200].rstrip("."))
        return [read_reply(body, suffix) for suffix in suffixes]


def _refusal(status: int, reason: str) -> FeedError:
    text = f"it answered {status}" + (f", {reason!r}" if reason else "")
    if status == 429:
        brief = 61 if reason.startswith("Minutely") else 2 if "concurrent" in reason else None
        return OutageError(text, brief)
    if status >= 500:
        return OutageError(text)
    return _OutOfRangeError(text) if _ALLOWED.search(reason) else FeedError(text)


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
            elif unit == "°F":
                values = (values - 32) / 1.8
            low, high = POSSIBLE.get(kind, (-95, 65))
            rows[kind] = np.where((values >= low) & (values <= high), values, np.nan)
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError):
        raise FeedError("its reply is not a whole table of hourly weather") from None
    return rows
