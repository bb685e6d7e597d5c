"""The one loop over issue times. Backtests, backfills, contests and live forecasts all run it."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np
import pandas as pd

from lagwise.arrays import Floats
from lagwise.cleaning.aligned import AlignedSeries
from lagwise.cleaning.clean import Cleaned
from lagwise.clock.schedule import Origins, Schedule
from lagwise.forecasting.intervals import QUANTILES
from lagwise.forecasting.record import Record

COLUMNS = ["series", "issued", "time", "forecast", "actual", *QUANTILES]
"""The columns of forecasts.csv."""


class Predictor(Protocol):
    def predict(self, aligned: AlignedSeries, origins: Origins) -> Floats:
        """A row for each origin, and a column for each lead."""


Model = TypeVar("Model", bound=Predictor)
Versions = Callable[[Origins], Iterable[tuple[Cleaned, Origins]]]
"""Each version of a series that some origins saw, with those that saw it; oldest first."""


@dataclass(frozen=True, eq=False)
class Issued(Generic[Model]):
    """The forecasts that one model made from one version of the data."""

    model: Model
    cleaned: Cleaned
    origins: Origins
    raw: Floats
    """The model's own values, before error feedback."""
    values: Floats
    quantiles: Floats
    record: Record
    """With these forecasts in it."""

    def table(self, schedule: Schedule) -> pd.DataFrame:
        """`COLUMNS` and `raw` for every real interval, so a day has 23, 24 or 25 hours."""
        origin, lead, interval = schedule.intervals(self.origins)
        zone = schedule.grid.zone
        table = {
            "series": self.cleaned.series.name,
            "issued": self.origins.issued[origin].tz_convert(zone),
            "time": schedule.grid.instants[interval].tz_convert(zone),
            "forecast": self.values[origin, lead],
            "actual": np.nan,
            **dict(zip(QUANTILES, self.quantiles[origin, lead].T, strict=True)),
            "raw": self.raw[origin, lead],
        }
        return pd.DataFrame(table)


def issue(
    blocks: Iterable[Origins],
    data: Cleaned | Versions,
    model_for: Callable[[Cleaned, Origins], Model],
    record: Record,
) -> Iterator[Issued[Model]]:
    """Forecast every origin from what was known at its issue time.

    Each block gets one model, made from the data as it stood at the block's first origin.
    `record` holds the earlier forecasts, whose errors give the feedback and the intervals.
    """
    for block in blocks:
        model = None
        for cleaned, origins in [(data, block)] if isinstance(data, Cleaned) else data(block):
            model = model or model_for(cleaned, block)
            raw, aligned = _predict(model, cleaned, origins), cleaned.aligned
            record, values, quantiles = record.extended(
                origins.start, origins.cutoff, raw, aligned.measured, aligned.grid.epoch
            )
            yield Issued(model, cleaned, origins, raw, values, quantiles, record)


def _predict(model: Predictor, cleaned: Cleaned, origins: Origins) -> Floats:
    if cleaned.series.vintages is None:
        return model.predict(cleaned.aligned, origins)
    singly = (origins[number : number + 1] for number in range(len(origins)))
    return np.concatenate([model.predict(cleaned.at(one.issued[0]), one) for one in singly])
