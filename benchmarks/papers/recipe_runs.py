"""Backtests of one file under changing settings, by the code that `lagwise backtest` runs."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from reporting import cpu_timed

from lagwise.config.loading import load_config
from lagwise.ingest import read_series
from lagwise.pipeline.chain import run_chain
from lagwise.pipeline.run import SeriesRun


class Experiment:
    """A file, read once, and the settings that all its runs share."""

    def __init__(self, path: Path, settings: Mapping[str, Any]) -> None:
        self.settings = {"data.sources": [str(path)], **settings}
        (self.series,) = read_series(load_config(None, self.settings).data).series

    def run(self, settings: Mapping[str, Any]) -> SeriesRun:
        return run_chain(self.series, load_config(None, {**self.settings, **settings}))

    def over_seeds(self, seeds: int, settings: Mapping[str, Any]) -> tuple[list[SeriesRun], float]:
        """A run for each seed, and the mean CPU seconds of one."""
        runs, seconds = cpu_timed(lambda: [self.run({**settings, "seed": n}) for n in range(seeds)])
        return runs, seconds / seeds
