"""Which forecasts are on record and have yet to reach the user's file or table."""

import uuid
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Self

import pandas as pd

from lagwise.config.operations import IssueConfig
from lagwise.formats import read_json, write_json
from lagwise.series.versions import microseconds
from lagwise.store import parquet


@dataclass(frozen=True)
class Due:
    """Forecasts to deliver."""

    forecasts: list[tuple[str, int, int]]
    """Each one's series, `start` and `issued`, in microseconds."""
    timezone: str
    destinations: list[str]
    id: str = field(default_factory=lambda: uuid.uuid4().hex)

    @classmethod
    def of(cls, rows: pd.DataFrame, timezone: str, config: IssueConfig) -> Self:
        keys = rows[["series", "start", "issued"]].drop_duplicates()
        times = (microseconds(keys[name]).tolist() for name in ("start", "issued"))
        return cls(list(zip(keys["series"], *times, strict=True)), timezone, config.destinations)

    @property
    def keys(self) -> pd.DataFrame:
        keys = pd.DataFrame(self.forecasts, columns=["series", "start", "issued"])
        return keys.astype({"series": "str", "start": parquet.TIME, "issued": parquet.TIME})


class Outbox:
    """A small file for each commit and destination. Whichever job delivers it, removes it."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder / "outbox"

    def add(self, due: Due) -> None:
        for destination in due.destinations if due.forecasts else ():
            write_json(self.folder / f"{due.id}.{destination}.json", due=asdict(due))

    def read(self, destination: str) -> list[Due]:
        stored = map(read_json, sorted(self.folder.glob(f"*.{destination}.json")))
        return [Due(**one["due"]) for one in stored if one]

    def remove(self, due: Due, destination: str) -> None:
        (self.folder / f"{due.id}.{destination}.json").unlink(missing_ok=True)
