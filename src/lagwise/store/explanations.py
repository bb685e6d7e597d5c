"""The explanations of the latest forecasts, kept so that their pages can be made again."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from lagwise.config.project import Config
from lagwise.store import parquet
from lagwise.store.workspace import Workspace, slug


@dataclass(frozen=True, eq=False)
class Explanation:
    """What separates a forecast from the load of the last like day."""

    rows: pd.DataFrame
    """Those of `against_like_day`, and the `model_forecast` that they explain."""
    source: dict[str, str] | None = None
    """The `name`, `link` and `licence` of the service that the weather came from."""

    def write(self, config: Config, series: str) -> None:
        path = _path(config, series, self.rows["time"].iloc[0])
        parquet.write(path, self.rows, {"source": self.source}, spare=False)

    @classmethod
    def of(cls, config: Config, table: pd.DataFrame) -> "Explanation | None":
        """The stored explanation, if it is that of the forecast `table`."""
        with suppress(*parquet.DAMAGE):
            rows, about = parquet.read(_path(config, *table[["series", "time"]].iloc[0]))
            if np.array_equal(rows["model_forecast"], table["model_forecast"]):
                same = rows["time"].iloc[0] == table["time"].iloc[0]
                return cls(rows, about["source"]) if same else None
        return None


def _path(config: Config, series: str, start: pd.Timestamp) -> Path:
    """One for each weekday, so that today's stay beside tomorrow's, and none pile up."""
    name = f"{slug(series)}.{start.tz_convert('UTC').weekday()}.parquet"
    return Workspace.current().project(config.name, config.filed_as) / "grounds" / name
