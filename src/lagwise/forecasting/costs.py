"""What errors cost, and the bid that costs least.

If a unit too little costs `short` and one too much `long`, the least expected cost lies at the
quantile `short / (short + long)`: the newsvendor's rule (Arrow, Harris and Marschak 1951).
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lagwise.arrays import Bools, Floats, Ints
from lagwise.cleaning.clean import Cleaned
from lagwise.clock.grid import WallGrid
from lagwise.config.project import Config
from lagwise.errors import counted
from lagwise.forecasting.quality import UNUSABLE_COSTS, QualityFlag
from lagwise.ingest.tables.table import matches
from lagwise.quantiles import DIGITS
from lagwise.series import KNOWN, LoadSeries

USUAL_DAYS = 28
"""The days whose mean costs stand in for those that are unusable."""
RAREST = 0.001
"""A cost of zero would call for an endless bid."""


def price_columns(series: LoadSeries, config: Config) -> dict[str, str]:
    """For each column that any product's `costs` name and `series` has, its name there."""
    known = [name.removeprefix(KNOWN) for name in series.covariates if name.startswith(KNOWN)]
    return {name: KNOWN + found[0] for name in config.prices if (found := matches(name, known))}


def unit_costs(series: LoadSeries, config: Config, times: ArrayLike) -> pd.DataFrame:
    """`short` and `long` at `times`, as they are given; no columns without `forecast.costs`."""
    columns = price_columns(series, config)
    frame = series.frame[[*{*columns.values()}]].reindex(times)
    return pd.DataFrame(
        {
            side: frame.get(columns.get(given), np.nan) if isinstance(given, str) else given
            for side, given in config.forecast.costs or ()
        },
        frame.index,
    )


def cost_of(errors: Floats, short: Floats | float, long: Floats | float) -> Floats:
    """What each error costs. An error is the load less the bid.

    >>> cost_of(np.array([10.0, -10.0]), short=3, long=1).tolist()
    [30.0, 10.0]
    """
    return np.asarray(np.where(errors > 0, short * errors, -long * errors))


@dataclass(frozen=True, eq=False)
class Costs:
    """The costs that bids go by, by position."""

    grid: WallGrid
    short: Floats
    long: Floats
    unusable: Bools
    """Where a price is missing or negative, and the usual costs of that time of day stand in."""

    @classmethod
    def of(cls, cleaned: Cleaned, issued: pd.Timestamp) -> "Costs | None":
        """As they were known at `issued`; None without `forecast.costs`."""
        if not (costs := cleaned.config.forecast.costs):
            return None
        grid, series = cleaned.aligned.grid, cleaned.series
        series = cleaned.series_at(issued) if costs.columns else series
        given = unit_costs(series, cleaned.config, grid.instants)
        both = np.array([grid.spread(given[side]) for side in ("short", "long")])
        usable = (both >= 0).all(axis=0)
        for side in both:
            days = pd.DataFrame(np.where(usable, side, np.nan).reshape(-1, grid.per_day))
            usual = days.rolling(USUAL_DAYS, min_periods=1).mean().ffill().fillna(1)
            side[~usable] = usual.to_numpy().ravel()[~usable]
        return cls(grid, both[0], both[1], ~usable & (grid.first_interval >= 0))

    def level(self, targets: Ints) -> Floats:
        """The level of the quantile to bid. Where no error costs anything, it is the median."""
        short, total = self.short[targets], self.short[targets] + self.long[targets]
        level = np.divide(short, total, out=np.full(short.shape, 0.5), where=total > 0)
        return np.asarray(level.round(DIGITS).clip(RAREST, 1 - RAREST))

    def flags(self, targets: Ints) -> Iterator[QualityFlag]:
        if len(unusable := targets[self.unusable[targets]]):
            yield QualityFlag(
                UNUSABLE_COSTS,
                f"A price in forecast.costs is missing or negative for "
                f"{counted(len(unusable), 'interval')}, first at "
                f"{self.grid.times[unusable[0]]:%Y-%m-%d %H:%M}. There the bid goes by the usual "
                "costs of that time of day, or is the median if there are none.",
            )
