"""What is kept beside the latest forecasts, to renew their pages and peaks after an adjustment.

It lies in `grounds/`, and any of it may be missing or damaged.
"""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from lagwise.clock.grid import Span
from lagwise.config.project import Config
from lagwise.forecasting.peaks import Templates
from lagwise.forecasting.shuffle import PATHS, Template
from lagwise.quantiles import HIGH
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
        parquet.write(path, parquet.as_table(self.rows), {"source": self.source}, spare=False)

    @classmethod
    def of(cls, config: Config, table: pd.DataFrame) -> "Explanation | None":
        """The stored explanation, if it is that of the forecast `table`."""
        with suppress(*parquet.DAMAGE):
            stored, about = parquet.read(_path(config, *table[["series", "time"]].iloc[0]))
            rows = stored.to_pandas(use_threads=False)
            same = np.array_equal(rows["model_forecast"], table["model_forecast"])
            if same and rows["time"].iloc[0] == table["time"].iloc[0]:
                return cls(rows, about["source"])
        return None


def write_template(template: Template, config: Config, series: str) -> None:
    """Keep the template of a series' newest forecast, from which its peaks are counted."""
    about = {"step": str(template.step), "zone": template.zone, "summed": template.summed}
    table = pa.table({"error": template.errors.ravel()})
    parquet.write(_path(config, series), table, about, spare=False, use_dictionary=False)


def stored_templates(rows: pd.DataFrame, config: Config) -> Templates:
    """Those for one series' stored `rows`. An earlier release's forecast has no peaks, so none."""
    if HIGH not in rows:
        return {}.get
    with suppress(*parquet.DAMAGE):
        highs = rows.dropna(subset="hours").groupby("start")[HIGH].first()
        table, about = parquet.read(_path(config, rows["series"].iloc[0]))
        errors, step = table["error"].to_numpy().reshape(PATHS, -1), Span.parse(about["step"])
        same = errors, step, about["zone"], about["summed"]
        return {start: Template(*same, high) for start, high in highs.items()}.get
    return {}.get


def _path(config: Config, series: str, start: pd.Timestamp | None = None) -> Path:
    """The template's file, or that of the explanation of the forecast from `start`.

    There is one for each weekday, so that today's stays beside tomorrow's, and none pile up.
    """
    part = "paths" if start is None else start.tz_convert("UTC").weekday()
    folder = Workspace.current().project(config.name, config.filed_as) / "grounds"
    return folder / f"{slug(series)}.{part}.parquet"
