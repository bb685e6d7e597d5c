"""The daily jobs' pages. They are made last, and no fault in them fails a job."""

import json
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

import pandas as pd

from lagwise.config.project import Config
from lagwise.errors import Failure, LagwiseError, Result, attempt, describe, some
from lagwise.jobs.results import JobResult, Summary
from lagwise.report import words
from lagwise.report.export import forecast_files
from lagwise.report.forecast_page import forecast_page, forecast_picture
from lagwise.report.forecast_view import ForecastView, RecentHistory
from lagwise.report.overview_page import Row, forecast_row, forecasts_page, headline, periods_page
from lagwise.report.page import series_path, superseded
from lagwise.report.products import with_products
from lagwise.series.hierarchy import Hierarchy
from lagwise.store import sample
from lagwise.store.adjustments import in_words
from lagwise.store.alerts import AlertStore
from lagwise.store.attachments import Explanation
from lagwise.store.forecast_rows import latest_versions
from lagwise.store.forecasts import ForecastStore
from lagwise.store.history import History
from lagwise.store.totals import remembered_hierarchy
from lagwise.tracking.connection import TrackingError, in_time
from lagwise.tracking.entries import LogEntry
from lagwise.tracking.runs import DAY, DayRun, TrackedRun, revise

PAGE = "forecast.html"
FEW, FIRST = 20, 10
"""Up to `FEW` series all get a page with its reasons. Of more, the `FIRST` on the overview do."""
_NO_PAGE = "The forecast's page could not be made."
_SHOWS = "lagwise.shows"
"""The tag of a run whose pages are still current. It says which forecasts they show."""


def daily_experiment(config: Config) -> str:
    """Forecasts and their monitoring lie apart, so as not to bury the runs that train."""
    return " ".join(filter(None, [config.name, config.filed_as, "daily"]))


@dataclass(eq=False, kw_only=True)
class _Files:
    """Pages by their path, and what could not be made."""

    files: dict[str, str] = field(default_factory=dict)
    faults: list[str] = field(default_factory=list)

    def _try(self, fault: str, make: Callable[[], Result]) -> Result | None:
        if not isinstance(made := attempt(make), Failure):
            return made
        self.faults.append(f"{fault} {made.message}")
        return None

    def _add(self, name: str, make: Callable[[], str]) -> None:
        if page := self._try(f"{name}: the page could not be made.", make):
            self.files[series_path(name)] = page

    def _links(self, names: Sequence[str]) -> dict[str, str]:
        return {name: path for name in names if (path := series_path(name)) in self.files}


@dataclass(eq=False)
class Pages(_Files):
    """A forecast's page: that of its one series, or an overview that links to some."""

    views: dict[str, ForecastView] = field(default_factory=dict)
    """Those that need a look first."""
    rows: list[Row] = field(default_factory=list)
    """The overview's; none for one series."""
    notes: Sequence[str] = ()
    """Of the run as a whole."""
    picture: str = ""

    @classmethod
    def of(
        cls,
        views: Mapping[str, ForecastView],
        explain: Callable[[str], Explanation | None],
        notes: Sequence[str] = (),
        failures: Mapping[str, Failure] | None = None,
    ) -> "Pages":
        """`failures` are those of the series that have no forecast."""
        pages = cls(dict(views), notes=notes)
        if views:
            pages._try(_NO_PAGE, partial(pages._make, explain, failures or {}))
        return pages

    def every_file(self) -> dict[str, str]:
        """With a page for each series, however many they are."""
        if self.rows:
            self._try(_NO_PAGE, partial(self._overview, list(self.views)))
        return self.files

    def publish(
        self, config: Config, kind: str, entry: LogEntry, failures: Collection[Failure] = ()
    ) -> JobResult:
        """Log `entry` and the pages in a daily run, and mark the pages that they supersede."""

        def log() -> TrackedRun:
            experiment, whole = daily_experiment(config), entry | LogEntry(files=self.files)
            if DAY in entry.tags and (earlier := DayRun.find(experiment, entry.tags[DAY])):
                earlier.show(whole)
                return earlier
            with TrackedRun(experiment, kind, tags=entry.tags) as run:
                run.log(whole)
                if failures:
                    trace = "\n".join(failure.trace or failure.message for failure in failures)
                    run.fail(Failure("\n".join(each.message for each in failures), trace=trace))
            return run

        result, seconds = JobResult(), config.operations.forecast.timeout
        try:
            run = in_time(seconds, log)
        except TrackingError as error:
            return JobResult(notes=[f"The run was not logged. {error}"])
        result.url = run.url
        if PAGE in self.files:
            result.page = run.file_url(PAGE)
            mark = partial(in_time, seconds, partial(self._supersede, run))
            self._try("An earlier page was not marked as superseded.", mark)
        return result

    @property
    def shown(self) -> JobResult:
        """The picture, and what could not be made."""
        title = headline(self.rows) if self.rows else "The forecast"
        return JobResult(notes=self.faults, picture=(title, self.picture) if self.picture else None)

    def _make(
        self, explain: Callable[[str], Explanation | None], failures: Mapping[str, Failure]
    ) -> None:
        if len(self.views) + len(failures) > 1:
            rows = [Row(name, (), "failed", [one.message]) for name, one in failures.items()]
            rows += map(_row, self.views.values())
            self.rows = sorted(rows, key=lambda row: row.urgency)
            self.views = {r.name: self.views[r.name] for r in self.rows if r.name in self.views}
        names = list(self.views)[: FEW if len(self.views) <= FEW else FIRST]
        for name in names:
            found = self._try(f"{name}: the page lacks its reasons.", partial(explain, name))
            self.views[name] = replace(self.views[name], explanation=found)
        first = self.views[names[0]]
        if self.rows:
            self._overview(names)
        else:
            self.files[PAGE] = _page(replace(first, notes=[*self.notes, *first.notes]))
        self.picture = forecast_picture(first)

    def _overview(self, names: Sequence[str]) -> None:
        """Make the pages of `names`, and the overview that links to them."""
        for name in names:
            if series_path(name) not in self.files:
                self._add(name, partial(_page, self.views[name]))
        views = list(self.views.values())
        page = forecasts_page(self.rows, views, self._links(names), self.notes)
        self.files[PAGE] = with_products(page, self.views)

    def _supersede(self, run: TrackedRun) -> None:
        """Put a notice on earlier runs' pages of the same series, for any of the same times."""
        sent = {series_path(name): view for name, view in self.views.items() if not view.unsent}
        if not sent:
            return
        issued = max(view.first["issued"] for view in sent.values())
        now = pd.Timestamp.now(issued.tz)
        ends = [view.times[at].timestamp() for view in sent.values() for at in (0, -1)]
        named = [path for path in sent if path in self.files or len(self.views) <= FEW]
        new = {"issued": issued.timestamp(), "first": min(ends), "last": max(ends)}
        shows = new | {"series": named, "count": len(sent), "linked": bool(self.rows)}
        run.log(LogEntry(tags={_SHOWS: json.dumps(shows)}))
        for run_id, text in run.others_tagged(_SHOWS, FEW).items():
            old = json.loads(text)
            same = [path for path in old["series"] if path in sent]
            apart = old["first"] > new["last"] or old["last"] < new["first"]
            if apart or old["issued"] > new["issued"] or not (same or old["count"] > FEW):
                continue
            whole = same == old["series"] and len(sent) >= old["count"]
            whose = "" if whole else f" of {some([view.name for view in sent.values()], 3)}"
            said = f"A newer forecast{whose} went out on {words.date(now)} at {now:%H:%M %Z}."
            mark = partial(superseded, text=said, link=run.file_url(PAGE))
            revise(run_id, dict.fromkeys([PAGE, *same * old["linked"]], mark), _SHOWS * whole)


def _page(view: ForecastView) -> str:
    return with_products(forecast_page(view), {view.name: view})


def _row(view: ForecastView) -> Row:
    row = attempt(forecast_row, view)
    if isinstance(row, Failure):
        return Row(view.name, (), "unclear", [f"It could not be shown. {row.message}"])
    return row


@dataclass(eq=False)
class PeriodPages(_Files):
    """A retrain's or backfill's page: that of its one series, or an overview that links to some."""

    job: str
    count: int
    """Of series."""

    def add(self, name: str, make: Callable[[], str], *, routine: bool = False) -> None:
        """At most `FEW` series get a page, and of more than those none that is `routine`."""
        if len(self.files) < FEW and not (routine and self.count > FEW):
            self._add(name, make)

    def log(self, summary: Summary, run: TrackedRun) -> dict[str, str]:
        """Put the files in `run`, give `summary` their address, and return them."""
        main = f"{self.job}.html"

        def make() -> None:
            if self.count > 1:
                links = self._links([row[0] for row in summary.rows])
                failures = {name: one.message for name, one in summary.failures.items()}
                table, kind = (summary.header, summary.rows), self.job.capitalize()
                frame = {"links": links, "notes": summary.notes}
                self.files[main] = periods_page(kind, run.project, table, failures, **frame)
            elif self.files:
                self.files = {main: self.files.popitem()[1]}
            if self.files:
                run.log(LogEntry(files=self.files))
                summary.page = run.file_url(main)

        self._try(f"The {self.job}'s page was not logged.", make)
        summary.notes += self.faults
        return self.files


def renew(config: Config, forecasts: Sequence[pd.DataFrame], tags: Mapping[str, str]) -> JobResult:
    """Log the page of `forecasts`, which went out again after an adjustment. It never raises."""
    result = JobResult()
    newest = sorted(forecasts, key=lambda table: table["issued"].iloc[0])
    if not (tables := {table["series"].iloc[0]: table for table in newest}):
        return result
    try:
        hierarchy = remembered_hierarchy(config)
        views = {name: _stored_view(one, config, hierarchy) for name, one in tables.items()}
        notes = [sample.NOTE] * sample.is_sample(config)
        pages = Pages.of(views, lambda name: Explanation.of(config, tables[name]), notes)
        table = pd.concat(tables.values(), ignore_index=True).assign(actual=float("nan"))
        result.add(
            pages.publish(config, "adjust", LogEntry(tags=tags, files=forecast_files(table)))
        )
        result.add(pages.shown)
    except Exception as error:
        result.notes.append(f"The forecast's page was not renewed. {describe(error)}")
    return result


def _stored_view(table: pd.DataFrame, config: Config, hierarchy: Hierarchy) -> ForecastView:
    """The view of a forecast that went out again, from what the workspace holds."""
    store, first = ForecastStore.of(config), table.iloc[0]
    series, start = History(store.project).read(first["series"]), first["time"]
    since = start - 2 * RecentHistory.reach(series) - (table["time"].iloc[-1] - start)
    versions = store.read(series.name, first=since, last=start, tolerant=True, every_version=True)
    versions = versions[versions["issued"] <= first["issued"]]
    own = (versions["issued"] == first["issued"]) & (versions["kind"] == first["kind"])
    own &= versions["made"] == versions.loc[own, "made"].max()
    past = RecentHistory.around(table, series, latest_versions(versions[~own]), config)
    notes: list[str] = []
    with suppress(LagwiseError):
        page = AlertStore(config).read().series.get(series.name)
        if page and page.forecast and page.forecast.issued == first["issued"]:
            notes = page.forecast.notes
    members = store.read(hierarchy.leaves.get(series.name, [series.name]), first=start, last=start)
    members = members[members["issued"] == first["issued"]]
    adjustments = in_words(members, store.adjustments.read(), hierarchy).get(series.name, [])
    return ForecastView(table, past, config, notes, adjustments=adjustments)
