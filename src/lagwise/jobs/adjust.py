"""Correcting forecasts by hand. Only load that has yet to arrive can be adjusted."""

import datetime as dt
import math
import numbers
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from lagwise.cleaning.clean import clean
from lagwise.clock.grid import Span, from_wall, grid, instant, shift
from lagwise.config.project import Config
from lagwise.errors import InputError, amount, some
from lagwise.forecasting.adjusted import as_delivered, level_of, unit_at
from lagwise.forecasting.peaks import peaks_of, with_peaks
from lagwise.jobs.arguments import named_series
from lagwise.jobs.forecast import send
from lagwise.jobs.pages import renew
from lagwise.jobs.results import JobResult
from lagwise.operations.incidents import Report, conclude
from lagwise.operations.schedule import gate_closure
from lagwise.series import LOAD
from lagwise.series.hierarchy import Hierarchy
from lagwise.store.adjustments import (
    MAX_REASON,
    Adjustment,
    How,
    Withdrawal,
    applied,
    carried,
    last_units,
    signature,
)
from lagwise.store.attachments import stored_templates
from lagwise.store.forecast_rows import (
    INTERNAL,
    KEY,
    LIVE,
    among,
    changed,
    newest,
    typed,
    with_product,
)
from lagwise.store.forecasts import Due, ForecastStore
from lagwise.store.history import History
from lagwise.store.projects import Project
from lagwise.store.totals import former_totals, remembered_hierarchy

ABSURD = 2
"""Times the largest load on record. Beyond it, a unit or a percentage was probably mistaken."""
AHEAD = pd.Timedelta(days=366)
_LONGEST_HORIZON = pd.Timedelta(days=5 * 366)
FORCE = "If you mean it, add --force."
_TIME = re.compile(r"(\d{4}-\d\d-\d\d)?[T ]?(\d\d?:\d\d(?::\d\d)?)? ?(Z|[+-]\d\d:?\d\d)?")


@dataclass(frozen=True, kw_only=True)
class Change:
    """What is asked for: a period, one of `add`, `scale` and `set_to`, and a reason."""

    start: str
    end: str | None = None
    add: float | None = None
    scale: float | None = None
    set_to: float | None = None
    reason: str
    by: str | None = None
    force: bool = False


@dataclass(eq=False, repr=False)
class Adjusted(JobResult):
    adjustments: list[Adjustment] = field(default_factory=list)
    forecasts: list[pd.DataFrame] = field(default_factory=list)
    """Those that went out again, on the series' clock, with their `product` if there are any."""

    @property
    def lines(self) -> list[str]:
        """What was done, and what it makes of the period."""
        lines = []
        for one in self.adjustments:
            verb = "Withdrew adjustment" if one.withdrawn else "Adjustment"
            lines.append(f"{verb} {one.number}: {one.series}, {one.period}, {one.change}.")
            if own := [each for each in self.forecasts if each["series"].iloc[0] == one.series]:
                rows = pd.concat(own).sort_values("issued").drop_duplicates("time", keep="last")
                now, model = rows[one.spans(rows["time"])][["forecast", "model_forecast"]].mean()
                lines.append(
                    f"Its mean is now {amount(now, 5)}; the model's own is {amount(model, 5)}."
                )
        return lines


@dataclass(frozen=True)
class _Load:
    """What an adjustment needs to know of a series. Sizes are in its present unit."""

    name: str
    timezone: str
    step: Span
    until: pd.Timestamp
    """The end of the last interval that a job has read load for."""
    level: float
    usual: float
    least: float
    most: float

    @classmethod
    def of(cls, name: str, config: Config) -> "_Load":
        log = History.of(config.name).log(name)
        step, zone = log.step, log.timezone
        cleaned = clean(replace(log.series, frame=log.series.frame[[LOAD]], vintages=None), config)
        end = shift(pd.DatetimeIndex([log.series.last_load]), step, zone)
        cutoff = int(cleaned.aligned.grid.complete_by(end)[0])
        load = cleaned.as_of(cutoff).aligned.measured
        load = load[~np.isnan(load)]
        usual = float(np.median(load[-28 * cleaned.aligned.grid.per_day :]))
        until = shift(pd.DatetimeIndex([log.last_read]), step, zone)[0].tz_convert(zone)
        return cls(
            name, zone, step, until, level_of(cleaned, cutoff), usual, load.min(), load.max()
        )


def adjust(
    project: Project, change: Change, series: Sequence[str] = (), *, every: bool = False
) -> Adjusted:
    """Record `change`, and deliver the forecasts that it touches again."""
    config = project.recall()
    result = record_change(config, change, series, every=every)
    return republish(result, send_all(config), config)


def withdraw(project: Project, number: int, reason: str, by: str | None = None) -> Adjusted:
    """Take an adjustment back, and deliver the forecasts that it touched again."""
    config = project.recall()
    result = record_withdrawal(config, number, reason, by)
    return republish(result, send_all(config), config)


def record_change(
    config: Config, change: Change, series: Sequence[str] = (), *, every: bool = False
) -> Adjusted:
    """Put an adjustment, and the forecasts with it, on record: for all the series or none."""
    how, value = _operation(change)
    reason, (by, made) = _reason(change.reason), signature(change.by)
    result, store = Adjusted(), ForecastStore.of(config)
    loads = [_Load.of(name, config) for name in _adjustable(config, series, every)]
    with store.locked():
        known = store.adjustments.read()
        stores = [*map(ForecastStore.of, config.each_product())]
        latest = typed(*(each.newest(one.name for one in loads) for each in stores))
        units = last_units(newest(latest), known)
        for load in loads:
            start, end = _period(change, load, result.notes)
            unit = unit_at(load.level, units.get(load.name), load.step)
            new = Adjustment(
                len(known) + 1, load.name, start, end, how, value, reason, by, made,
                floor=0 if load.least >= 0 and not change.force else None,
                unit=unit if unit > 0 else None, step=str(load.step),
            )  # fmt: skip
            # After a delivery that failed, the same command must not add the same again.
            if twin := next((old for old in known if _same(old, new, load.until)), None):
                result.notes.append(f"Adjustment {twin.number} is the same, so it counts once.")
            else:
                if not change.force:
                    _check_size(new, known, load, stores)
                known.append(new)
            result.adjustments.append(twin or new)
        _commit(result, known, config, loads[0])
    return result


def record_withdrawal(config: Config, number: int, reason: str, by: str | None) -> Adjusted:
    """Put the end of an adjustment, and the forecasts without it, on record."""
    reason, result = _reason(reason), Adjusted()
    store = ForecastStore.of(config)
    with store.locked():
        known = store.adjustments.read()
        if not 1 <= number <= len(known):
            raise InputError(f"There is no adjustment {number}. See `lagwise adjust --list`.")
        old = known[number - 1]
        load = _Load.of(old.series, config)
        until = load.until
        if until >= pd.Timestamp(old.end):
            raise InputError(
                f"The load for adjustment {number}, {old.period}, has arrived. It stays on record "
                "as it went out."
            )
        if old.withdrawn:
            result.notes.append(f"{old.withdrawn.by} had already withdrawn it.")
        else:
            withdrawal = Withdrawal(reason, *signature(by), until.isoformat())
            known[number - 1] = replace(old, withdrawn=withdrawal)
            if until > pd.Timestamp(old.start):
                result.notes.append(f"It stays up to {_shown(until)}, as that load has arrived.")
        result.adjustments.append(known[number - 1])
        _commit(result, known, config, load)
    return result


def send_all(config: Config) -> JobResult:
    """Deliver what the files and tables of every product lack."""
    sent = JobResult()
    for own in config.each_product():
        sent.add(send(own))
    return sent


def republish(
    result: Adjusted, sent: JobResult, config: Config, tags: Mapping[str, str] | None = None
) -> Adjusted:
    """Add how the delivery went and, if it went well, renew the forecast's page."""
    result.add(sent)
    if result.failures:
        result.notes.append("The change is stored. Give the same command again to deliver it.")
    for own in () if result.failures else config.each_product():
        tables = [one for one in result.forecasts if one.iloc[0].get("product", "") == own.product]
        result.add(renew(own, tables, tags or {}))
        if tables and own.forecast.capacity:  # It may have brought an overload, or averted one.
            conclude(own, Report("adjust"), None)
    return result


def trail(project: Project, series: Sequence[str] = ()) -> list[Adjustment]:
    """Every adjustment, withdrawn ones too."""
    config = project.recall()
    names = named_series(config.name, series, every=True)
    found = ForecastStore.of(config).adjustments.read()
    return [one for one in found if one.series in names]


def _adjustable(config: Config, series: Sequence[str], every: bool) -> list[str]:
    """A total follows its members, or it would no longer be their sum."""
    names, totals = named_series(config.name, series, every=every), former_totals(config.name)
    for name in series:
        if name in totals:
            raise InputError(f"{name!r} is a total. Adjust its members, and it follows them.")
        if name in config.fleet.retired:
            raise InputError(f"{name!r} is retired, so it has no forecast to adjust.")
    if not (own := [name for name in names if name not in {*totals, *config.fleet.retired}]):
        raise InputError("Every series is retired, so there is no forecast to adjust.")
    return own


def _commit(result: Adjusted, known: list[Adjustment], config: Config, load: _Load) -> None:
    """Store `known`, and every product's forecasts that `result` touches. It gets those."""
    fresh, due, hierarchy, names = [], [], remembered_hierarchy(config), set()
    zone = load.timezone
    for own in config.each_product():
        store = ForecastStore.of(own)
        touched = typed(*(_last_sent(one, store) for one in result.adjustments))
        if (closed := _closed_bids(touched, own, load)).any():
            result.notes.append(
                f"What {own.product} sent for a period that has begun stays as it went out."
            )
        old, rows = _adjusted(touched[~closed], known, own, hierarchy)
        fresh.append(changed(old, rows))
        due.append(Due.of(rows, zone, own.operations.forecast, own.filed_as))
        names |= {*rows["series"], *touched["series"]}
        local = {key: rows[key].dt.tz_convert(zone) for key in ("issued", "time")}
        sent = with_product(as_delivered(rows).assign(**local).drop(columns=INTERNAL), own.product)
        tables = sent.groupby(["series", "issued"], sort=False)
        result.forecasts += [table.reset_index(drop=True) for _, table in tables]
    ForecastStore.of(config).commit_all(typed(*fresh), due, known)
    for one in result.adjustments:
        if one.series not in names and not one.withdrawn:
            result.notes.append(f"{one.series}: that forecast will have it, once it is issued.")
    if totals := sorted(names - {one.series for one in result.adjustments}):
        result.notes.append(f"Totals that have moved with it: {some(totals)}.")


def _closed_bids(rows: pd.DataFrame, config: Config, load: _Load) -> pd.Series:
    """Which `rows` were bid on the eve of a period that has begun. Other products trade it now."""
    begun = rows.loc[rows["start"] < load.until, "start"].unique() if config.products else []
    gated = [one for one in begun if gate_closure(one, config, load.step, load.timezone) < one]
    return rows["start"].isin(gated) & (rows["kind"] == LIVE)


def _adjusted(
    own: pd.DataFrame, known: list[Adjustment], config: Config, hierarchy: Hierarchy
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The forecasts `own` and their totals: as they are stored, and with the `known` changes."""
    names, old, rows = {*own["series"]}, own, own
    if names:
        above = [total for total, leaves in hierarchy.leaves.items() if names & {*leaves}]
        tied = {*hierarchy.tied_to(above)} - names
        others = ForecastStore.of(config).read(
            tied, first=own["start"].min(), last=own["start"].max()
        )
        others = others[among(others, own, ["issued", "kind"])]
        old, rows = typed(own, others), carried(typed(applied(own, known), others), hierarchy)
        templates = {str(n): stored_templates(own, config) for n, own in rows.groupby("series")}
        peaks = peaks_of(as_delivered(rows), templates, config.forecast.capacity, hierarchy.members)
        rows = with_peaks(rows, peaks)[rows["series"].isin([*names, *above])]
    return old, rows


def _last_sent(adjustment: Adjustment, store: ForecastStore) -> pd.DataFrame:
    """The forecasts that were the last to go out for some time in the adjustment's period."""
    start, end = pd.Timestamp(adjustment.start), pd.Timestamp(adjustment.end)
    rows = store.read(adjustment.series, first=start - _LONGEST_HORIZON, last=end)
    return rows[among(rows, newest(rows[adjustment.spans(rows["time"])], ["time"]), KEY)]


def _operation(change: Change) -> tuple[How, float]:
    asked: dict[How, float | None] = {
        "add": change.add,
        "scale": change.scale,
        "set": change.set_to,
    }
    given = [(how, value) for how, value in asked.items() if value is not None]
    if len(given) != 1:
        raise InputError("Give one of --add, --scale and --set-to.")
    [(how, value)] = given
    if not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{value!r} is not a number to adjust by.")
    if how == "scale" and value < 0:
        raise InputError(f"Cannot scale by {value:g}. Give a factor: 0.95 is 5% less.")
    if (how, value) in (("add", 0), ("scale", 1)):
        raise InputError(f"To {how}{' by' * (how == 'scale')} {value:g} would change nothing.")
    return how, float(value)


def _reason(text: str) -> str:
    reason = " ".join("".join(c if c.isprintable() else " " for c in text or "").split())
    if not reason:
        raise InputError('Give a reason, for example --reason "Smelter is down".')
    if len(reason) > MAX_REASON:
        raise InputError(f"The reason has {len(reason):,} characters. Keep it to {MAX_REASON}.")
    return reason


def _period(change: Change, series: _Load, notes: list[str]) -> tuple[str, str]:
    """The intervals that start in the period and have no load yet: their start and their end."""
    zone, until = series.timezone, series.until
    start = _time(change.start, zone)
    end = _time(change.end or f"{start:%Y-%m-%d}", zone, after=start)
    asked = f"{_shown(start)} to {_shown(end)}"
    if end <= start:
        raise InputError(f"The period {asked} does not end after it starts. Check --end.")
    if end <= until:
        raise InputError(
            f"{series.name}: the load from {asked} has arrived, so that forecast is on record. "
            f"Adjust a period from {_shown(until)} on."
        )
    if end - until > AHEAD * (50 if change.force else 1):
        raise InputError(
            f"{series.name}: {_shown(end)} is over a year after the last load, {_shown(until)}. "
            f"Check the year.{'' if change.force else f' {FORCE}'}"
        )
    times = grid(until.tz_convert("UTC"), end.tz_convert("UTC"), series.step, zone)
    times = times[(times >= start) & (times < end)]
    if times.empty:
        raise InputError(
            f"{series.name} has steps of {series.step}, and none starts from {asked}. "
            "Give a period that holds a whole step."
        )
    if start < until:
        notes.append(f"{series.name}: the load up to {_shown(until)} has arrived, and is left out.")
    first, last = times[0], shift(times[-1:], series.step, zone)[0]
    return first.tz_convert(zone).isoformat(), last.tz_convert(zone).isoformat()


def _time(text: str, zone: str, after: pd.Timestamp | None = None) -> pd.Timestamp:
    """As an end `after` a start, a date includes its day, and a clock time lies on its day."""
    found = _TIME.fullmatch(text.strip())
    day, clock, offset = found.groups("") if found else ("", "", "")
    try:
        date = dt.date.fromisoformat(day or (f"{after:%Y-%m-%d}" if after and clock else ""))
        if after and (not clock or clock.startswith("24:00")):
            midnight = pd.DatetimeIndex([date + dt.timedelta(days=1)])
            return from_wall(midnight, zone)[0].tz_convert(zone)
        time = instant(f"{date} {clock or '00:00'}{offset}", zone).tz_convert(zone)
    except (ValueError, OverflowError, InputError):
        raise InputError(
            f"{'--end' if after else '--start'}: {text!r} is not a time. Write it like "
            '2025-03-01 or "2025-03-01 17:00".'
        ) from None
    if after and not day and time.time() == dt.time():
        return _time("24:00", zone, after)
    return time


def _check_size(
    new: Adjustment, known: Sequence[Adjustment], load: _Load, stores: Sequence[ForecastStore]
) -> None:
    rows, unit = typed(*(_last_sent(new, store) for store in stores)), new.unit or np.nan
    rows = rows[new.spans(rows["time"])]
    if rows.empty:  # The usual load stands in for a forecast that is yet to come.
        usual = {"series": new.series, "forecast": load.usual, "unit": unit}
        rows = pd.DataFrame({"time": [pd.Timestamp(new.start)], **usual})
    result = applied(rows, [*known, replace(new, floor=None)])["adjusted"]
    result *= (unit / rows["unit"]).fillna(1)
    limit = ABSURD * max(abs(load.least), abs(load.most))
    if result.abs().max() > limit or (new.floor == 0 and result.min() < 0):
        worst = result.min() if result.min() < 0 else result.max()
        hint = "A factor of 1.05 is 5% more." if new.how == "scale" else "Check the unit."
        raise InputError(
            f"{new.series}: to {new.change} would give {amount(worst, 5)}, and the load has "
            f"always been from {amount(load.least, 5)} to {amount(load.most, 5)}. {hint} {FORCE}"
        )


def _same(old: Adjustment, new: Adjustment, until: pd.Timestamp) -> bool:
    """In what is left of them, now that there is load `until` then."""
    return max(pd.Timestamp(old.start), until) == pd.Timestamp(new.start) and all(
        getattr(old, key) == getattr(new, key)
        for key in ("series", "end", "how", "value", "reason", "withdrawn")
    )


def _shown(time: pd.Timestamp) -> str:
    return f"{time:%Y-%m-%d %H:%M}"
