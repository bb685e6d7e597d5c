"""What a weather service must offer.

A provider answers with hourly rows: `issued` and `time` in UTC, and a column for each kind of
weather, in °C, W/m², m/s and %. Irradiance is the mean of the hour that ends at `time`; the rest
hold at that moment. `issued` is the latest time by which the values can have been known.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, Protocol

import pandas as pd

from lagwise.config.weather import FeedConfig
from lagwise.errors import LagwiseError

Place = tuple[float, float]


class FeedError(LagwiseError):
    """The service refused a request, and would refuse it again."""


@dataclass(frozen=True)
class Archive:
    """Past weather that can be asked for by UTC days, from `first` to `last`."""

    name: str
    first: pd.Timestamp
    last: pd.Timestamp
    versions: int = 0
    """The forecasts that it holds of each hour; 0 if it holds observations."""


class Provider(Protocol):
    """A weather service. It raises `FeedError` or `OutageError`, with no secret in the message."""

    name: ClassVar[str]
    link: ClassVar[str]
    licence: ClassVar[str]
    days_back: ClassVar[int]
    days_ahead: ClassVar[int]
    """How far `latest` reaches, today included."""
    terms: str | None
    """What the user must know before relying on the service."""

    def __init__(self, config: FeedConfig) -> None: ...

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
