"""Plans, with no server and no tracking. Only fetched weather is stored."""

import tempfile
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from lagwise.api.series import Data, configured, read
from lagwise.config.loading import with_flags
from lagwise.config.plan import PlanConfig
from lagwise.config.project import Config
from lagwise.errors import InputError
from lagwise.jobs import plan as job
from lagwise.planning.tables import SeriesPlan
from lagwise.progress import Progress, silent
from lagwise.series.hierarchy import add_up
from lagwise.store.sources import protect_results
from lagwise.store.totals import hierarchy_of
from lagwise.store.weather_feed import with_feed

_DAILY_FLAGS = {"recipe", "issue_time", "delay", "refit"}


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """The plans of one series or of many. Each table begins with the column `series`."""

    forecasts: pd.DataFrame
    """By `time`: `forecast`, which is the mean, and the quantile columns."""
    periods: pd.DataFrame
    """By month and year: `peak_q10`, `_q50` and `_q90`, and the same of `energy`."""
    normalised: pd.DataFrame
    """By past `time`: the `load`, and the load `normalised` to the mean of all years' weather."""
    normalised_periods: pd.DataFrame
    """By past month and year: `peak` and `energy`, and `normal_peak` and `normal_energy`."""
    backtest: pd.DataFrame
    """By `origin` and `lead`: a month's scores, and its real and planned peak and energy."""
    notes: dict[str, list[str]]
    """By series, what its plan assumes and lacks."""
    _each: list[SeriesPlan]
    _config: Config

    def write(self, folder: str | Path) -> None:
        """Write plan.html, and each table as CSV.

        Args:
            folder: Where they go. It is made if need be.
        """
        protect_results(self._config, folder, *job.FILES)
        with tempfile.TemporaryDirectory() as room:
            plans = job.Plans(Path(room), total=len(self._each))
            for one in self._each:
                plans.take(job.pack(one))
            plans.write(folder, self._config.name)


def plan(
    data: Data = None,
    *,
    config: str | Path | None = None,
    settings: Mapping[str, Any] | None = None,
    progress: Progress = silent,
    **flags: Any,
) -> Plan:
    """Plan the months after the last load, from past years' weather.

    Args:
        data, config, settings, progress: As for `backtest`. The data may hold many series.
        **flags: The command line's, such as `months=24`, `growth=1.5`, `warming=1` or
            `new_load={"2027-03-01": 40}`.

    >>> days = pd.date_range("2021-01-01", "2023-12-31")
    >>> daily = pd.Series(100.0 + days.day_of_week, days, name="MW")
    >>> made = lagwise.plan(daily, months=2, timezone="UTC", new_load={"2024-02-01": 20})
    >>> made.periods.set_index("period")["peak_q50"].round().to_dict()
    {'2024-01': 106.0, '2024-02': 126.0, '2024': 126.0}
    """
    for flag in _DAILY_FLAGS & flags.keys():
        raise InputError(f"A plan has no option {flag!r}.")
    own = job.plan_settings(**{key: flags.pop(key, None) for key in PlanConfig.model_fields})
    given = job.for_plan(configured(data, config, with_flags(settings, flags) | own)[0])
    reading = with_feed(read(data, given), given)
    for doubt in [*reading.warnings, *reading.failed.values()]:
        warnings.warn(doubt, stacklevel=2)
    fleet, retired = {one.name: one for one in reading.series}, given.fleet.retired
    hierarchy = hierarchy_of(given, fleet)
    end = max(one.last_load for one in fleet.values())
    sums, parts = add_up(hierarchy, fleet.__getitem__, end, retired)
    ended, each = hierarchy.ended(retired), []
    with tempfile.TemporaryDirectory() as room:
        totals = job.Totals(replace(hierarchy, parts=parts), Path(room))
        for name in totals.measured([name for name in fleet if name not in ended], given):
            one, paths = job.plan_series(fleet[name], given, progress)
            totals.add(name, paths)
            each.append(one)
        for name in (name for name in sums if name not in ended):
            each.append(job.plan_total(sums[name].series(), given, totals.of(name, given)))
    if not each:
        raise InputError("Every series is in fleet.retired, so there is nothing to do.")
    tables = {
        name: pd.concat([getattr(one, name) for one in each], ignore_index=True)
        for name in job.TABLES
    }
    return Plan(**tables, notes={o.series.name: o.notes for o in each}, _each=each, _config=given)
