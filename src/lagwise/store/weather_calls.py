"""Calling a weather service within its limits, and once more where a fault may pass."""

import logging
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from lagwise.errors import LagwiseError
from lagwise.formats import read_json, write_json
from lagwise.ingest.weather.provider import OutageError, Provider
from lagwise.outages import waiting

FOR_HISTORY = 0.9
"""The share of each limit that history may use. The rest is kept for the daily forecasts."""
_BRIEF_SECONDS = 5
log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Calls:
    provider: Provider
    path: Path
    """Where the workspace's calls are counted, since each command is a new process."""
    keep: bool = True

    def make(self, request: Callable[[], pd.DataFrame], days: int, *, bulk: bool) -> pd.DataFrame:
        """Only a `bulk` request waits for a limit to lift: a forecast has the last version."""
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
