"""The one loop over issue times. Backtests, backfills, retrains and live forecasts all run it."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import cast

import numpy as np
import pandas as pd

from lagwise.arrays import Bools, Floats
from lagwise.cleaning.clean import Cleaned
from lagwise.clock.schedule import Origins, Schedule
from lagwise.forecasting.costs import Costs
from lagwise.forecasting.ensemble import Ensemble
from lagwise.forecasting.history import WINDOW, ForecastHistory, at_positions
from lagwise.forecasting.member import AsOfView, Prediction
from lagwise.forecasting.quality import ABSENT_MEMBER, QualityFlag
from lagwise.progress import Progress, silent
from lagwise.quantiles import BID, bands_in, quantile_levels


def forecast_columns(table: Iterable[str]) -> list[str]:
    """The columns of forecasts.csv, with any further quantiles that `table` has."""
    return ["series", "issued", "time", "forecast", "actual", *bands_in(table)]


COLUMNS = forecast_columns(())


Versions = Callable[[Origins], Iterable[tuple[Cleaned, Origins]]]
"""Each version of a series that some origins saw, with those that saw it; oldest first."""


@dataclass(frozen=True, eq=False)
class ForecastBatch:
    """The forecasts that one model made from one version of the data."""

    model: Ensemble
    cleaned: Cleaned
    origins: Origins
    raw: Floats
    """The model's own values, before error feedback."""
    values: Floats
    quantiles: Mapping[str, Floats]
    weights: pd.DataFrame
    """A row for each origin, and a column for each member; none for an ensemble of one."""
    before: ForecastHistory
    record: ForecastHistory
    """With these forecasts in it."""
    flags: Mapping[int, list[QualityFlag]] = field(default_factory=dict)
    """The members' own, by the origin's start."""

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

    def track(self, earlier: ForecastHistory | None = None) -> ForecastHistory:
        """Just these forecasts and their actuals, after those of `earlier` or else of `before`."""
        aligned, origins = self.cleaned.aligned, self.origins
        epoch, old = aligned.grid.epoch, earlier or self.before
        if not earlier and len(old.start):
            old = old[old.reach(-1, WINDOW - 1, aligned.grid.per_day) :]
        old = old[old.start < origins.start[0] + epoch]
        start, cutoff = np.r_[old.start, origins.start + epoch], origins.cutoff + epoch
        forecast = np.concatenate([old.forecast, self.values], dtype=np.float32)
        actual = at_positions(aligned.measured, start - epoch, forecast.shape[1]).astype(np.float32)
        size = aligned.size.take(start[:, None] - epoch + np.arange(forecast.shape[1]), mode="clip")
        # An `earlier` track is load already, and the model's own record is per unit of size.
        done = len(old.start) if earlier else 0
        actual[:done] *= size[:done]
        np.copyto(actual[: len(old.actual)], old.actual, where=~np.isnan(old.actual))
        forecast[done:] *= size[done:]
        actual[done:] *= size[done:]
        return ForecastHistory.of(start, np.r_[old.cutoff, cutoff], forecast, actual)

    def last(self) -> "ForecastBatch":
        quantiles = {name: values[-1:] for name, values in self.quantiles.items()}
        own = self.origins[-1:], self.raw[-1:], self.values[-1:], quantiles, self.weights[-1:]
        return ForecastBatch(
            self.model, self.cleaned, *own, self.record[:-1], self.record, self.flags
        )


def issue(
    blocks: Iterable[Origins],
    data: Cleaned | Versions,
    source: Ensemble | Callable[[Cleaned, Origins], Ensemble],
    record: ForecastHistory,
    quantiles: Iterable[float] = (),
    *,
    sent: ForecastHistory | None = None,
    test_start: int = 0,
    progress: Progress = silent,
) -> Iterator[ForecastBatch]:
    """Forecast every origin from what was known at its issue time.

    `source` is the model, or makes one for each block from the data as it stood at its first
    origin. `record` holds the earlier forecasts, whose errors give the members' weights, the
    feedback and the intervals; `sent`, those that really went out before the last. `quantiles` are
    levels beyond the standard ones. `test_start` and `progress` are for the members' view.
    """
    levels = quantile_levels(quantiles)
    for block in blocks:
        model = source if isinstance(source, Ensemble) else None
        for version, some in [(data, block)] if isinstance(data, Cleaned) else data(block):
            if not isinstance(source, Ensemble):
                model = model or source(version, block)
            for cleaned, served in version.versions(some.cutoff):
                origins = some[served]
                # A model that learns as it forecasts must not learn from a bias found later.
                eras = cleaned.series.bias_changes.searchsorted(origins.issued, side="right")
                for own in (origins[eras == era] for era in np.unique(eras)):
                    view = cast(Ensemble, model).view(cleaned, own)
                    view = replace(view, test_start=test_start, progress=progress)
                    issued = _issue(cast(Ensemble, model), cleaned, view, record, levels, sent)
                    record = issued.record
                    yield issued


def _issue(
    model: Ensemble,
    cleaned: Cleaned,
    view: AsOfView,
    record: ForecastHistory,
    levels: Mapping[str, float],
    sent: ForecastHistory | None,
) -> ForecastBatch:
    measured, epoch = cleaned.aligned.measured, cleaned.aligned.grid.epoch
    before, origins = _at_level(record, cleaned, view.origins), view.origins
    made = model.forecasts(view)
    members = np.stack([one.values for one in made], axis=-1)
    absent = np.asarray(np.isnan(members).all(axis=1))
    absent &= ~absent.all(axis=1, keepdims=True)  # Without any member, the checks step in.
    errors = before.member_errors(origins.start, members, measured, epoch)
    weights = model.weights(*errors, view, ~absent)
    raw = np.sum(members * weights[:, None], axis=-1, where=~absent[:, None])
    spread, share = _spread(made, weights)
    several, per_day = slice(None if len(made) > 1 else 0), view.past.grid.per_day
    daily = view.schedule.stride == per_day > 1
    wanted = {name: np.full(raw.shape, level) for name, level in levels.items()}
    if costs := Costs.of(cleaned, origins.issued.max()):
        wanted[BID] = costs.level(origins.start[:, None] + np.arange(raw.shape[1]))
    record, values, bands = before.extended(
        origins.start,
        origins.cutoff,
        raw,
        measured,
        epoch,
        levels=np.stack([*wanted.values()], axis=-1),
        members=members[..., several],
        spread=spread,
        share=share,
        sent=sent,
        per_day=per_day,
        unbias=daily and len(made) > 1 and not model.spec.trial,
    )
    quantiles = dict(zip(wanted, np.moveaxis(bands, -1, 0), strict=True))
    table = pd.DataFrame(weights[:, several], origins.issued, list(model.members)[several])
    own = raw, values, quantiles, table, before, record, _flags(model, made, origins, absent)
    return ForecastBatch(model, cleaned, origins, *own)


def _flags(
    model: Ensemble, made: Sequence[Prediction], origins: Origins, absent: Bools
) -> dict[int, list[QualityFlag]]:
    flags: dict[int, list[QualityFlag]] = {}
    for row, column in np.argwhere(absent):
        text = f"The others forecast without {[*model.members][column]}. {made[column].cause}"
        flags.setdefault(origins.start[row], []).append(QualityFlag(ABSENT_MEMBER, text.strip()))
    return flags


def _spread(made: Sequence[Prediction], weights: Floats) -> tuple[Floats | None, Floats | None]:
    """The mean width of the members' own quantiles, and the weight of those that have some."""
    if not (own := [number for number, one in enumerate(made) if len(one.quantiles) > 1]):
        return None, None
    width = np.mean([np.ptp([*made[number].quantiles.values()], axis=0) for number in own], axis=0)
    return np.where(width > 0, width, np.nan)[..., None], weights[:, own].sum(axis=1)


def _at_level(record: ForecastHistory, cleaned: Cleaned, origins: Origins) -> ForecastHistory:
    """`record` at the level of `origins`, without readings that have been judged anew since."""
    epoch, wait = cleaned.aligned.grid.epoch, origins.start[0] - origins.cutoff[0]
    if len(record.start):
        last = int(min(record.start[-1] - wait, record.cutoff[-1]))  # An update waits less.
        record = record.known_before(last)
        for onset, shift in cleaned.shifts(last - epoch, int(origins.cutoff[0])):
            record = record.after(shift, onset + epoch)
    return record.in_unit_of(cleaned.aligned.measured, epoch)
