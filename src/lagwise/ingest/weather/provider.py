"""What a weather service must offer, and asking one over HTTP.

A provider answers with hourly rows: `issued` and `time` in UTC, and a column for each kind of
weather, in °C, W/m², m/s and %. Irradiance is the mean of the hour that ends at `time`; the rest
hold at that moment. `issued` is the latest time by which the values can have been known.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

import httpx
import pandas as pd

from lagwise.config.weather import FeedConfig
from lagwise.errors import InputError, LagwiseError
from lagwise.ingest.sources.download import http_get
from lagwise.outages import NoAnswerError, within

Place = tuple[float, float]
_LARGEST_REPLY = 50_000_000


class FeedError(LagwiseError):
    """The service refused one request, or its reply was of no use."""


class OutageError(FeedError):
    """The service takes no request for now. It may again after `pause` seconds, if not None."""

    def __init__(self, message: str, pause: float | None = 1) -> None:
        super().__init__(message)
        self.pause = pause


@dataclass(frozen=True)
class Archive:
    """Past weather that can be asked for by UTC days, from `first` to `last`."""

    name: str
    first: pd.Timestamp
    last: pd.Timestamp
    versions: int = 0
    """The forecasts that it holds of each hour; 0 if it holds observations."""


class Provider(Protocol):
    """A weather service. It raises `FeedError`, whose message holds no secret."""

    name: ClassVar[str]
    link: ClassVar[str]
    licence: ClassVar[str]
    days_back: ClassVar[int]
    days_ahead: ClassVar[int]
    """How far `latest` reaches, today included."""

    def __init__(self, config: FeedConfig) -> None: ...

    @property
    def terms(self) -> str | None:
        """What the user must know before relying on the service."""

    @property
    def quota(self) -> Mapping[int, float]:
        """The calls allowed in so many seconds."""

    def cost(self, days: int) -> float:
        """The calls that one request for `days` counts as."""

    def latest(self, place: Place, back: int, ahead: int, now: pd.Timestamp) -> pd.DataFrame:
        """The current forecast for `ahead` UTC days, and the weather of `back` days before them."""

    def archives(self, reach: pd.Timedelta, now: pd.Timestamp) -> list[Archive]:
        """Those of observations, the best first; then those of forecasts up to `reach` ahead."""

    def archived(
        self, archive: Archive, place: Place, first: pd.Timestamp, last: pd.Timestamp
    ) -> pd.DataFrame:
        """What `archive` holds of those days."""


def get_json(url: str, timeout: float) -> tuple[int, Any]:
    """The status, and the body or None if it is no JSON. No error names `url`: it holds the key."""
    try:
        response, content = within(timeout, lambda: http_get(url, timeout, _refuse_endless), "It")
    except (httpx.InvalidURL, httpx.UnsupportedProtocol, UnicodeError):
        raise InputError("data.feed.url is not a valid URL. Check how it is written.") from None
    except (NoAnswerError, httpx.TimeoutException):
        raise OutageError("no answer came in time") from None
    except httpx.HTTPError as error:
        raise OutageError(f"the connection failed ({type(error).__name__})") from None
    try:
        return response.status_code, json.loads(content)
    except (ValueError, RecursionError):
        return response.status_code, None


def _refuse_endless(size: int) -> None:
    if size > _LARGEST_REPLY:
        raise FeedError("the reply does not end")
