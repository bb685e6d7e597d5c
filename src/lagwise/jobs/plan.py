"""Plans of a project's series and totals, and their files."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import pandas as pd

from lagwise.config.forecast import ForecastConfig
from lagwise.config.project import Config
from lagwise.errors import InputError, some, suggest
from lagwise.jobs.results import JobResult
from lagwise.planning.choice import PlanChoice, search, select
from lagwise.planning.inputs import prepare
from lagwise.planning.simulation import Simulation, backtest, simulate
from lagwise.planning.tables import SeriesPlan, count
from lagwise.progress import Progress, silent
from lagwise.report.export import csv_text, write_files
from lagwise.report.folder import merge, set_aside
from lagwise.report.overview_page import periods_page
from lagwise.report.page import with_plotly
from lagwise.report.plan_page import backtest_table, figure_table, plan_page
from lagwise.report.tables import Table
from lagwise.series import LoadSeries
from lagwise.series.hierarchy import Hierarchy
from lagwise.store.workspace import slug
from lagwise.tracking.entries import LogEntry
from lagwise.tracking.runs import TrackedRun

TABLES = ("forecasts", "periods", "normalised", "normalised_periods", "backtest")
PAGE = "plan.html"
FILES = (PAGE, "summary.csv", *(f"{name}.csv" for name in TABLES))


def plan_settings(**flags: object) -> dict[str, object]:
    """The key of each of the plan's flags that is given."""
    return {f"plan.{name}": value for name, value in flags.items() if value is not None}


def for_plan(config: Config) -> Config:
    """`config` with weather from before the load, and without what only a daily forecast needs."""
    daily = ("horizon", "stride", "issue_time", "delay")
    config = config.with_keys("forecast", **{key: getattr(ForecastConfig(), key) for key in daily})
    return config.model_copy(update={"data": config.data.reaching_back(config.plan.weather_years)})


def plan_series(
    series: LoadSeries, config: Config, progress: Progress = silent
) -> tuple[SeriesPlan, Simulation]:
    """All the stages of one series. `flows/plan.py` makes the same calls as tasks."""
    inputs = prepare(series, config)
    choice = search(inputs, select(inputs), progress)
    made = simulate(inputs, choice, backtest(inputs, choice, progress))
    return count(inputs, made), made


def plan_total(total: LoadSeries, config: Config, made: Simulation) -> SeriesPlan:
    """Count a total's plan from the sum of its members' paths."""
    return count(prepare(total, config.with_keys("plan", new_load={})), made)


@dataclass(eq=False)
class Totals:
    """Adds each member's paths to those of its totals, which wait in the folder `room`."""

    hierarchy: Hierarchy
    room: Path
    added: set[str] = field(default_factory=set)

    def measured(self, names: Collection[str], config: Config) -> list[str]:
        """Those of `names` that are no totals. New load must name one of them, if they are many."""
        own = [name for name in names if name not in self.hierarchy.members]
        for day, load in config.plan.new_load.items():
            if len(own) > 1 and not isinstance(load, dict):
                raise InputError(
                    f"plan.new_load: say which series gets it, as in "
                    f"--set 'plan.new_load={{{day}: {{{own[0]}: {load:g}}}}}'."
                )
            for name in {*load} - {*own} if isinstance(load, dict) else ():
                raise InputError(
                    f"plan.new_load: {name!r} is no measured series. {suggest(name, own)}"
                )
        return own

    def add(self, name: str, made: Simulation | None) -> None:
        self.added.add(name)
        for total in (total for total, own in self.hierarchy.leaves.items() if name in own):
            path = self.room / slug(total)
            pd.to_pickle(made + pd.read_pickle(path) if path.exists() else made, path)

    def of(self, name: str, config: Config) -> Simulation:
        """The paths of a total, once all its members have been added."""
        parts = self.hierarchy.parts
        members = [one for one in self.hierarchy.leaves[name] if one not in config.fleet.retired]
        if lacking := [one for one in members if one not in self.added]:
            raise InputError(f"{name}: there is no plan of {some(lacking)}, which it adds up.")
        made: Simulation = pd.read_pickle(self.room / slug(name))
        if made.ahead.empty:
            raise InputError(f"{name}: its members' load ends too far apart. Raise --months.")
        # Until a member retired, the total's readings held more than the others' paths do.
        ends = [
            parts[one].last for one in {*self.hierarchy.leaves[name]} - {*members} if one in parts
        ]
        tested = {k: v for k, v in made.tested.items() if all(v.index[0] > end for end in ends)}
        notes = ["Its paths are the sums of its members'.", *made.notes]
        return replace(made, tested=tested, notes=notes)


@dataclass(frozen=True, eq=False, repr=False)
class PlanFiles:
    """What is kept of one series' plan."""

    name: str
    tables: dict[str, str]
    """As CSV, by the file's name."""
    page: str
    """Without Plotly's script."""
    whole: dict[str, float]
    shown: list[Table]
    """Its periods and its scores, for the terminal."""
    notes: list[str]
    entry: LogEntry

    def by_name(self) -> dict[str, str]:
        return self.tables | {PAGE: with_plotly(self.page)}


def pack(plan: SeriesPlan, choice: PlanChoice | None = None) -> PlanFiles:
    """The files of `plan`, and what MLflow is to show. A total has no `choice`."""
    scores = {f"lead_{n}/{k}": v for n, own in plan.scores.items() for k, v in own.items()}
    entry = LogEntry(metrics=plan.whole | scores)
    if choice:
        used = {f"used.{key}": value for key, value in vars(choice.spec).items() if key != "site"}
        tried = {"terms.csv": csv_text(choice.terms), "trials.csv": csv_text(choice.trials)}
        curves = {"trial/error": [*enumerate(choice.trials.get("value", ()))]}
        entry |= LogEntry(used, curves=curves, files=tried)
    tables = {f"{name}.csv": csv_text(getattr(plan, name)) for name in TABLES}
    periods = plan.periods if len(plan.periods) < 30 else plan.periods.query("span == 'year'")
    shown = [figure_table(periods, "period"), backtest_table(plan)]
    return PlanFiles(
        plan.series.name, tables, plan_page(plan), plan.whole, shown, plan.notes, entry
    )


@dataclass(eq=False, repr=False)
class Plans(JobResult):
    """Gathers the series' files in the folder `room`, so that few are in memory at once."""

    room: Path
    first: PlanFiles | None = None
    wholes: dict[str, dict[str, float]] = field(default_factory=dict)
    assumed: list[str] = field(default_factory=list)
    """The notes that all the series have."""

    @property
    def summary(self) -> pd.DataFrame:
        return pd.DataFrame([{"series": name} | own for name, own in sorted(self.wholes.items())])

    @property
    def shown(self) -> list[Table]:
        if self.first and self.total == 1:
            return self.first.shown
        return [figure_table(self.summary, "series")] if self.first else []

    def take(self, files: PlanFiles, run: TrackedRun | None = None) -> None:
        """Keep one series' files, and show them in its `run`."""
        if run and run.logs:
            notes = [*self.notes * (self.total == 1), *files.notes]
            run.log(files.entry | LogEntry(files=files.by_name()) | run.describe(notes))
        self.assumed = [n for n in files.notes if n in self.assumed or not self.first]
        self.first, self.wholes[files.name] = self.first or files, files.whole
        set_aside(self.room, files.name, files.tables, files.page)

    def overview(self, title: str, links: Mapping[str, str]) -> dict[str, str]:
        """The page and the summary of many series."""
        failed = {name: one.message for name, one in self.failures.items()}
        notes = [*self.notes, *self.assumed]
        page = periods_page("Plans", title, self.shown[0], failed, links=links, notes=notes)
        return {PAGE: page, "summary.csv": csv_text(self.summary)}

    def write(self, out: str | Path | None, title: str) -> None:
        """Write the results into `out`. Of many series, each file holds all."""
        if self.first and self.total == 1:
            write_files(self.first.by_name(), out)
        elif self.first and out:
            files = dict.fromkeys(self.first.tables, "")
            links = merge(self.room, sorted(self.wholes), self.failures, files, Path(out))
            write_files(self.overview(title, links), out)
