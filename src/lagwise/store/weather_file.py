"""The weather fetched for one place: a Parquet file with every version and its issue time."""

import logging
import uuid
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from lagwise.errors import LagwiseError
from lagwise.series import WEATHER
from lagwise.store import parquet
from lagwise.store.locks import turn

OBSERVED, LATEST = "observed", "latest"
"""The sources beside the archives of forecasts, which go by their own names."""
_KEYS = ["source", "issued", "time"]
_TYPES = {"source": "str", "issued": parquet.TIME, "time": parquet.TIME}
log = logging.getLogger(__name__)


def _no_rows() -> pd.DataFrame:
    return pd.DataFrame(columns=[*_KEYS, *WEATHER]).astype(_TYPES | dict.fromkeys(WEATHER, float))


@dataclass(eq=False)
class WeatherFile:
    path: Path
    rows: pd.DataFrame = field(default_factory=_no_rows)
    """A provider's rows, with their `source`."""
    asked: dict[str, list[float]] = field(default_factory=dict)
    """When something was last asked for, in Unix time, and how often it had been."""

    @classmethod
    def open(cls, path: Path, *, keep: bool = True) -> "WeatherFile":
        """Empty if there is none. A file that is damaged, and its spare too, is set aside."""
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
        """A value that is there stays, so that what a forecast saw can be seen again."""
        rows = rows.dropna(subset=list(WEATHER), how="all")[[*_KEYS, *WEATHER]].astype(_TYPES)
        if len(rows):
            self.rows = pd.concat([self.rows, rows]).groupby(_KEYS, as_index=False).first()

    def values_by_day(self, source: str, kinds: Sequence[str]) -> pd.DataFrame:
        """How many values of each kind there are on each UTC day."""
        rows = self.of(source)
        return rows.groupby(rows["time"].dt.floor("D"))[list(kinds)].count()

    def save(self) -> None:
        """Together with what another process has stored meanwhile."""
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with turn(self.path.parent / ".lock", "another weather update", seconds=30):
                stored = WeatherFile.open(self.path)
                stored.add(self.rows)
                for key, entry in self.asked.items():
                    stored.asked[key] = max(entry, stored.asked.get(key, entry))
                parquet.write(self.path, stored.rows, {"asked": stored.asked})
        except OSError as error:
            raise LagwiseError(f"Cannot write to {self.path.parent}: {error.strerror}.") from error
        self.rows, self.asked = stored.rows, stored.asked
