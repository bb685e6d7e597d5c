"""The one loop over issue times. Backtests, backfills, contests and live forecasts all run it."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Generic, Protocol, TypeVar

import numpy as np
import pandas as pd

from lagwise.arrays import Floats
from lagwise.cleaning.aligned import AlignedSeries
from lagwise.cleaning.clean import Cleaned
from lagwise.cleaning.jump import as_one
from lagwise.clock.schedule import Origins, Schedule
from lagwise.forecasting.combination import Combination
from lagwise.forecasting.record import Record
from lagwise.forecasting.sent import Sent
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
    before: Record
    record: Record
    """With these forecasts in it."""

    def table(self, schedule: Schedule) -> pd.DataFrame:
        """forecasts.csv and `raw` for every real interval, so a day has 23, 24 or 25 hours.

        It is unchecked; `checks.release` makes of it what goes out.
        """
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

    def last(self) -> "Issued[Model]":
        quantiles = {name: values[-1:] for name, values in self.quantiles.items()}
        own = self.origins[-1:], self.raw[-1:], self.values[-1:], quantiles, self.weights[-1:]
        return Issued(self.model, self.cleaned, *own, self.record[:-1], self.record)


def issue(
    blocks: Iterable[Origins],
    data: Cleaned | Versions,
    model_for: Callable[[Cleaned, Origins], Model],
    record: Record,
    quantiles: Iterable[float] = (),
    *,
    fitted: int | None = None,
    sent: Sent | None = None,
) -> Iterator[Issued[Model]]:
    """Forecast every origin from what was known at its issue time.

    Each block gets one model, made from the data as it stood at the block's first origin, or at
    the cutoff `fitted`. `record` holds the earlier forecasts, whose errors give the members'
    weights, the feedback and the intervals; `sent`, those that really went out before the last.
    `quantiles` are levels beyond the standard ones.
    """
    levels = quantile_levels(quantiles)
    for block in blocks:
        model, cutoff = None, fitted or int(block.cutoff[0])
        for version, some in [(data, block)] if isinstance(data, Cleaned) else data(block):
            model = model or model_for(version if fitted else version.levelled(cutoff), block)
            for cleaned, origins in _by_level(version, some):
                # A model that learns as it forecasts must not learn from a bias found later.
                eras = cleaned.series.bias_changes.searchsorted(origins.issued, side="right")
                for own in (origins[eras == era] for era in np.unique(eras)):
                    issued = _issue(model, cleaned, own, record, levels, cutoff, sent)
                    record = issued.record
                    yield issued


def _by_level(cleaned: Cleaned, origins: Origins) -> Iterator[tuple[Cleaned, Origins]]:
    """Each origin gets its whole past at the level of the day."""
    noticed = [jump.noticed for jump in cleaned.jumps]
    counts = np.searchsorted(noticed, origins.cutoff, side="right").clip(cleaned.followed)
    for count in np.unique(counts):
        yield cleaned.levelled(noticed[count - 1]) if count else cleaned, origins[counts == count]


def _issue(
    model: Model,
    cleaned: Cleaned,
    origins: Origins,
    record: Record,
    levels: Mapping[str, float],
    fitted: int,
    sent: Sent | None,
) -> Issued[Model]:
    measured, epoch = cleaned.aligned.measured, cleaned.aligned.grid.epoch
    before = _at_level(record, cleaned, origins)
    if isinstance(model, Combination):
        sight = Sight.of(cleaned, origins, model.design.config.forecast)
        members = model.forecasts(sight)
        errors, targets = before.member_errors(origins.start, members, measured, epoch)
        weights = model.weights(errors, targets, origins.cutoff, sight.schedule)
        raw, names = np.sum(members * weights[:, None], axis=-1), model.names(cleaned.series.step)
    else:
        raw, members = predict_at_level(model, cleaned, origins, fitted), None
        weights, names = np.empty((len(origins), 0)), []
    record, values, bands = before.extended(
        origins.start,
        origins.cutoff,
        raw,
        measured,
        epoch,
        levels=[*levels.values()],
        members=members,
        sent=sent,
    )
    quantiles = dict(zip(levels, np.moveaxis(bands, -1, 0), strict=True))
    table = pd.DataFrame(weights, origins.issued, names)
    return Issued(model, cleaned, origins, raw, values, quantiles, table, before, record)


def _at_level(record: Record, cleaned: Cleaned, origins: Origins) -> Record:
    """`record`, moved by the jumps that were noticed after its last forecast."""
    epoch, wait = cleaned.aligned.grid.epoch, origins.start[0] - origins.cutoff[0]
    for jump in cleaned.jumps[: cleaned.followed]:
        if len(record.start) and jump.noticed > record.start[-1] - epoch - wait:
            record = record.after(jump, epoch)
    return record.in_unit_of(cleaned.aligned.measured, epoch)


def predict_at_level(model: Predictor, cleaned: Cleaned, origins: Origins, fitted: int) -> Floats:
    """A model that keeps its fit gets the load at the level that it was fitted at."""
    since = as_one(jump for jump in cleaned.jumps[: cleaned.followed] if jump.noticed > fitted)
    back = since.undone(0, 0).applied

    def predict(aligned: AlignedSeries, some: Origins) -> Floats:
        measured, filled, load = map(back, (aligned.measured, aligned.filled, aligned.load))
        then = replace(aligned, measured=measured, filled=filled, load=load)
        return since.applied(model.predict(then, some))

    if cleaned.series.vintages is None:
        return predict(cleaned.aligned, origins)
    singly = (origins[number : number + 1] for number in range(len(origins)))
    return np.concatenate([predict(cleaned.at(one.issued[0]), one) for one in singly])
