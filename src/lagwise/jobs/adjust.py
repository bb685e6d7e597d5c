"""Correcting forecasts by hand. Only load that has yet to arrive can be adjusted."""

import datetime as dt
import math
import numbers
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import pandas as pd

from lagwise.clock.grid import from_wall, grid, instant, shift
from lagwise.config.project import Config
from lagwise.errors import InputError, amount, some
from lagwise.forecasting.adjusted import as_delivered
from lagwise.jobs.delivery import deliver
from lagwise.jobs.job_runner import IN_PROCESS, JobRunner
from lagwise.jobs.naming import named_series
from lagwise.jobs.pages import renew
from lagwise.jobs.results import JobResult
from lagwise.series import LOAD, LoadSeries
from lagwise.store.adjustments import (
    MAX_REASON,
    Adjustment,
    Adjustments,
    How,
    Withdrawal,
    applied,
    signature,
)
from lagwise.store.forecasts import ForecastStore
from lagwise.store.history import History
from lagwise.store.projects import Project
from lagwise.store.totals import former_totals, remembered_network
from lagwise.store.workspace import Workspace

ABSURD = 2
"""Times the largest load on record. Beyond it, a unit or a percentage was probably mistaken."""
AHEAD = pd.Timedelta(days=366)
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
    """Those that went out again, on the series' clock."""
    places: list[str] = field(default_factory=list)

    @property
    def lines(self) -> list[str]:
        """What was done, and what it makes of the period."""
        lines = []
        for one in self.adjustments:
            verb = "Withdrew adjustment" if one.withdrawn else "Adjustment"
            lines.append(f"{verb} {one.number}: {one.series}, {one.period}, {one.change}.")
            if own := [each for each in self.forecasts if each["series"].iloc[0] == one.series]:
                rows = pd.concat(own).drop_duplicates("time", keep="last")
                now, model = rows[one.spans(rows["time"])][["forecast", "model_forecast"]].mean()
                lines.append(
                    f"Its mean is now {amount(now, 5)}; the model's own is {amount(model, 5)}."
                )
        return lines


def adjust(
    project: Project,
    change: Change,
    series: Sequence[str] = (),
    *,
    every: bool = False,
    runner: JobRunner = IN_PROCESS,
) -> Adjusted:
    """Record `change`, and deliver the forecasts that it touches again. All series or none."""
    how, value = _operation(change)
    reason, (by, made) = _reason(change.reason), signature(change.by)
    config, result = project.recall(), Adjusted()
    folder = Workspace.current().project(config.name)
    names, book, zones = _adjustable(config, series, every), Adjustments(folder), {}
    with book.locked():
        known = book.read()
        for name in names:
            one = History(folder).read(name)
            start, end = _period(change, one, result.notes)
            never_negative = one.frame[LOAD].min() >= 0 and not change.force
            new = Adjustment(
                len(known) + 1, name, start, end, how, value, reason, by, made,
                floor=0 if never_negative else None,
            )  # fmt: skip
            # After a delivery that failed, the same command must not add the same again.
            if twin := next((old for old in known if _same(old, new, _load_until(one))), None):
                result.notes.append(f"Adjustment {twin.number} is the same, so it counts once.")
            else:
                if not change.force:
                    _check_size(new, known, one, ForecastStore(folder))
                known.append(new)
            result.adjustments.append(twin or new)
            zones[name] = one.timezone
        book.write(known)
        _send_again(result, zones, config, runner)
    return _with_page(result, config, runner)


def withdraw(
    project: Project,
    number: int,
    reason: str,
    by: str | None = None,
    *,
    runner: JobRunner = IN_PROCESS,
) -> Adjusted:
    """Take an adjustment back, and deliver the forecasts that it touched again."""
    reason, config, result = _reason(reason), project.recall(), Adjusted()
    folder = Workspace.current().project(config.name)
    book = Adjustments(folder)
    with book.locked():
        known = book.read()
        if not 1 <= number <= len(known):
            raise InputError(f"There is no adjustment {number}. See `lagwise adjust --list`.")
        old = known[number - 1]
        series = History(folder).read(old.series)
        until = _load_until(series)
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
            book.write(known)
            if until > pd.Timestamp(old.start):
                result.notes.append(f"It stays up to {_shown(until)}, as that load has arrived.")
        result.adjustments.append(known[number - 1])
        _send_again(result, {old.series: series.timezone}, config, runner)
    return _with_page(result, config, runner)


def trail(project: Project, series: Sequence[str] = ()) -> list[Adjustment]:
    """Every adjustment, withdrawn ones too."""
    name = project.recall().name
    names = named_series(name, series, every=True)
    found = Adjustments(Workspace.current().project(name)).read()
    return [one for one in found if one.series in names]


def _adjustable(config: Config, series: Sequence[str], every: bool) -> list[str]:
    """A total follows its members, or it would no longer be their sum."""
    names, totals = named_series(config.name, series, every=every), former_totals(config.name)
    for name in series:
        if name in totals:
            raise InputError(f"{name!r} is a total. Adjust its members, and it follows them.")
        if name in config.fleet.retired:
            raise InputError(f"{name!r} is retired, so it has no forecast to adjust.")
    return [name for name in names if name not in totals and name not in config.fleet.retired]


def _send_again(result: Adjusted, zones: dict[str, str], config: Config, runner: JobRunner) -> None:
    store = ForecastStore(Workspace.current().project(config.name))
    network = remembered_network(config)
    changed = store.readjust(result.adjustments, network)
    for name, rows in changed.items():
        zone = next(zones[leaf] for leaf in network.leaves.get(name, [name]) if leaf in zones)
        local = {key: rows[key].dt.tz_convert(zone) for key in ("issued", "time")}
        rows = as_delivered(rows).assign(**local).drop(columns=["start", "raw", "made"])
        result.forecasts += [table.reset_index(drop=True) for _, table in rows.groupby("issued")]
    for one in result.adjustments:
        if one.series not in changed and not one.withdrawn:
            result.notes.append(f"{one.series}: that forecast will have it, once it is issued.")
    if totals := [name for name in changed if name in network.members]:
        result.notes.append(f"Totals that have moved with it: {some(totals)}.")
    # As they first went out: the series of one horizon together, the oldest first.
    for start in sorted({table["time"].iloc[0] for table in result.forecasts}):
        table = pd.concat(each for each in result.forecasts if each["time"].iloc[0] == start)
        places, failures = runner.run(
            "deliver", deliver, table, config.operations.forecast, result.notes.append, again=True
        )
        result.places += [place for place in places if place not in result.places]
        result.failures |= failures
    if result.failures:
        result.notes.append("The change is stored. Give the same command again to deliver it.")


def _with_page(result: Adjusted, config: Config, runner: JobRunner) -> Adjusted:
    """Outside the lock, so that a slow MLflow holds up no forecast."""
    if not result.failures:
        page = renew(config, result.forecasts, runner)
        result.url, result.notes = page.url, result.notes + page.notes
    return result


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


def _period(change: Change, series: LoadSeries, notes: list[str]) -> tuple[str, str]:
    """The intervals that start in the period and have no load yet: their start and their end."""
    zone, until = series.timezone, _load_until(series)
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
    new: Adjustment, known: Sequence[Adjustment], series: LoadSeries, store: ForecastStore
) -> None:
    load = series.frame[LOAD].dropna()
    rows = store.newest_for(new)
    rows = rows[new.spans(rows["time"])]
    if rows.empty:  # The usual load stands in for a forecast that is yet to come.
        usual = load[load.index > load.index[-1] - pd.Timedelta(days=28)].median()
        rows = pd.DataFrame({"time": [pd.Timestamp(new.start)], "forecast": usual})
    earlier = [one for one in known if one.series == new.series]
    result = applied(rows, [*earlier, replace(new, floor=None)])["adjusted"]
    if result.abs().max() > ABSURD * load.abs().max() or (new.floor == 0 and result.min() < 0):
        worst = result.min() if result.min() < 0 else result.max()
        hint = "A factor of 1.05 is 5% more." if new.how == "scale" else "Check the unit."
        raise InputError(
            f"{new.series}: to {new.change} would give {amount(worst, 5)}, and the load has "
            f"always been from {amount(load.min(), 5)} to {amount(load.max(), 5)}. {hint} {FORCE}"
        )


def _same(old: Adjustment, new: Adjustment, until: pd.Timestamp) -> bool:
    """In what is left of them, now that there is load `until` then."""
    return max(pd.Timestamp(old.start), until) == pd.Timestamp(new.start) and all(
        getattr(old, key) == getattr(new, key)
        for key in ("series", "end", "how", "value", "reason", "withdrawn")
    )


def _load_until(series: LoadSeries) -> pd.Timestamp:
    last = pd.DatetimeIndex([series.frame[LOAD].last_valid_index()])
    return shift(last, series.step, series.timezone)[0].tz_convert(series.timezone)


def _shown(time: pd.Timestamp) -> str:
    return f"{time:%Y-%m-%d %H:%M}"
