"""The one loop over issue times. Backtests, backfills, contests and live forecasts all run it."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np
import pandas as pd

from lagwise.arrays import Floats
from lagwise.cleaning.aligned import AlignedSeries
from lagwise.cleaning.clean import Cleaned
from lagwise.clock.schedule import Origins, Schedule
from lagwise.forecasting.combination import Combination
from lagwise.forecasting.record import Record
from lagwise.forecasting.sight import Sight
from lagwise.quantiles import levels_in, quantile_levels


def forecast_columns(table: Iterable[str]) -> list[str]:
    """The columns of forecasts.csv, with any further quantiles that `table` has."""
    return ["series", "issued", "time", "forecast", "actual", *levels_in(table)]


COLUMNS = forecast_columns(())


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
    quantiles: Mapping[str, Floats]
    weights: pd.DataFrame
    """A row for each origin, and a column for each member."""
    record: Record
    """With these forecasts in it."""

    def table(self, schedule: Schedule) -> pd.DataFrame:
        """forecasts.csv and `raw` for every real interval, so a day has 23, 24 or 25 hours."""
        origin, lead, interval = schedule.intervals(self.origins)
        zone = schedule.grid.zone
        table = {
            "series": self.cleaned.series.name,
            "issued": self.origins.issued[origin].tz_convert(zone),
            "time": schedule.grid.instants[interval].tz_convert(zone),
            "forecast": self.values[origin, lead],
            "actual": np.nan,
            **{name: values[origin, lead] for name, values in self.quantiles.items()},
            "raw": self.raw[origin, lead],
        }
        return pd.DataFrame(table)

    def last_forecast(self, schedule: Schedule) -> pd.DataFrame:
        """The last origin's rows of forecasts.csv."""
        table = self.table(schedule).tail(len(schedule.intervals(self.origins[-1:])[0]))
        return table[forecast_columns(table)].reset_index(drop=True)


def issue(
    blocks: Iterable[Origins],
    data: Cleaned | Versions,
    model_for: Callable[[Cleaned, Origins], Model],
    record: Record,
    quantiles: Iterable[float] = (),
) -> Iterator[Issued[Model]]:
    """Forecast every origin from what was known at its issue time.

    Each block gets one model, made from the data as it stood at the block's first origin.
    `record` holds the earlier forecasts, whose errors give the members' weights, the feedback and
    the intervals. `quantiles` are levels beyond the standard ones.
    """
    levels = quantile_levels(quantiles)
    for block in blocks:
        model = None
        for version, some in [(data, block)] if isinstance(data, Cleaned) else data(block):
            model = model or model_for(version, block)
            for cleaned, origins in _by_level(model, version, some):
                issued = _issue(model, cleaned, origins, record, levels)
                record = issued.record
                yield issued


def _by_level(
    model: Predictor, cleaned: Cleaned, origins: Origins
) -> Iterator[tuple[Cleaned, Origins]]:
    """A model that learns as it forecasts gets its whole past at the level of the day."""
    noticed = [jump.noticed for jump in cleaned.jumps if isinstance(model, Combination)]
    counts = np.searchsorted(noticed, origins.cutoff, side="right")
    for count in np.unique(counts):
        yield cleaned.levelled(noticed[count - 1] if count else 0), origins[counts == count]


def _issue(
    model: Model, cleaned: Cleaned, origins: Origins, record: Record, levels: Mapping[str, float]
) -> Issued[Model]:
    measured, epoch = cleaned.aligned.measured, cleaned.aligned.grid.epoch
    if isinstance(model, Combination):
        record = _at_level(record, cleaned, origins)
        sight = Sight.of(cleaned, origins, model.design.config.forecast)
        members = model.forecasts(sight)
        errors, targets = record.member_errors(origins.start, members, measured, epoch)
        weights = model.weights(errors, targets, origins.cutoff, sight.schedule)
        raw, names = np.sum(members * weights[:, None], axis=-1), model.names(cleaned.series.step)
    else:
        raw, members = _predict(model, cleaned, origins), None
        weights, names = np.empty((len(origins), 0)), []
    record, values, bands = record.extended(
        origins.start,
        origins.cutoff,
        raw,
        measured,
        epoch,
        levels=[*levels.values()],
        members=members,
    )
    quantiles = dict(zip(levels, np.moveaxis(bands, -1, 0), strict=True))
    table = pd.DataFrame(weights, origins.issued, names)
    return Issued(model, cleaned, origins, raw, values, quantiles, table, record)


def _at_level(record: Record, cleaned: Cleaned, origins: Origins) -> Record:
    """`record`, moved by the jumps that were noticed after its last forecast."""
    epoch, wait = cleaned.aligned.grid.epoch, origins.start[0] - origins.cutoff[0]
    for jump in cleaned.jumps[: cleaned.followed]:
        if len(record.start) and jump.noticed > record.start[-1] - epoch - wait:
            record = record.after(jump, epoch)
    return record


def _predict(model: Predictor, cleaned: Cleaned, origins: Origins) -> Floats:
    if cleaned.series.vintages is None:
        return model.predict(cleaned.aligned, origins)
    singly = (origins[number : number + 1] for number in range(len(origins)))
    return np.concatenate([model.predict(cleaned.at(one.issued[0]), one) for one in singly])
