"""The template of each series' newest forecast, kept to count its peaks after an adjustment."""

from contextlib import suppress
from pathlib import Path

import pandas as pd
import pyarrow as pa

from lagwise.clock.grid import Span
from lagwise.config.project import Config
from lagwise.forecasting.peaks import Templates
from lagwise.forecasting.shuffle import PATHS, Template
from lagwise.quantiles import HIGH
from lagwise.store import parquet
from lagwise.store.workspace import Workspace, slug


def write_template(template: Template, config: Config, series: str) -> None:
    about = {"step": str(template.step), "zone": template.zone, "summed": template.summed}
    table = pa.table({"error": template.errors.ravel()})
    parquet.write(_path(config, series), table, about, spare=False, use_dictionary=False)


def stored_templates(rows: pd.DataFrame, config: Config) -> Templates:
    """Those for one series' stored `rows`; none if the file is missing or damaged."""
    if HIGH not in rows:
        return {}.get
    with suppress(*parquet.DAMAGE):
        table, about = parquet.read_table(_path(config, rows["series"].iloc[0]))
        errors, step = table["error"].to_numpy().reshape(PATHS, -1), Span.parse(about["step"])
        same = errors, step, about["zone"], about["summed"]
        # Without figures, as in an earlier release's forecast, the month's high is unknown.
        highs = rows.dropna(subset="hours").groupby("start")[HIGH].first()
        return {start: Template(*same, high) for start, high in highs.items()}.get
    return {}.get


def _path(config: Config, series: str) -> Path:
    folder = Workspace.current().project(config.name, config.filed_as)
    return folder / "grounds" / f"{slug(series)}.paths.parquet"
