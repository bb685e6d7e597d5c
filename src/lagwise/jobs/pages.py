"""The daily jobs' pages. They are made last, and no fault in them fails a job."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import pandas as pd

from lagwise.config.project import Config
from lagwise.errors import Failure, LagwiseError, attempt, describe
from lagwise.jobs.results import JobResult, Summary
from lagwise.report.forecast_overview import Row, headline, overview_page, row_of
from lagwise.report.forecast_page import forecast_page, forecast_picture
from lagwise.report.issued import forecast_files
from lagwise.report.outlook import Outlook, Past
from lagwise.report.period_page import summary_page
from lagwise.series.network import Network
from lagwise.store import sample
from lagwise.store.adjustments import in_words
from lagwise.store.forecast_rows import latest_versions
from lagwise.store.forecasts import ForecastStore
from lagwise.store.grounds import Grounds
from lagwise.store.history import History
from lagwise.store.logbook import LogbookStore
from lagwise.store.totals import remembered_network
from lagwise.store.workspace import slug
from lagwise.tracking.connection import in_time
from lagwise.tracking.entries import Entry
from lagwise.tracking.runs import TrackedRun

PAGE = "forecast.html"
FEW, FIRST = 20, 10
"""Up to `FEW` series all get a page with its reasons. Of more, the `FIRST` on the overview do."""


def daily_experiment(config: Config) -> str:
    """Forecasts and their monitoring lie apart, so as not to bury the runs that train."""
    return f"{config.name} daily"


@dataclass(eq=False)
class Pages:
    outlooks: dict[str, Outlook] = field(default_factory=dict)
    """Those that need a look first."""
    rows: list[Row] = field(default_factory=list)
    """The overview's; none for one series."""
    notes: Sequence[str] = ()
    """Of the run as a whole."""
    files: dict[str, str] = field(default_factory=dict)
    picture: str = ""
    faults: list[str] = field(default_factory=list)
    """What could not be made."""

    @classmethod
    def of(
        cls,
        outlooks: Mapping[str, Outlook],
        grounds: Callable[[str], Grounds | None],
        notes: Sequence[str] = (),
        failures: Mapping[str, Failure] | None = None,
    ) -> "Pages":
        """`failures` are those of the series that have no forecast."""
        pages = cls(dict(outlooks), notes=notes)
        if outlooks:
            pages._try("The forecast's page", lambda: pages._make(grounds, failures or {}))
        return pages

    def every_file(self) -> dict[str, str]:
        """With a page for each series, however many they are."""
        if self.rows:
            self._try("The forecast's page", lambda: self._add(list(self.outlooks)))
        return self.files

    def show(self, result: JobResult, run: TrackedRun | None) -> None:
        """Give `result` the picture, and the address of the page in `run`."""
        if self.picture:
            title = headline(self.rows) if self.rows else "The forecast"
            result.picture = title, self.picture
        if run and PAGE in self.files:
            result.page = run.file_url(PAGE)

    def _make(
        self, grounds: Callable[[str], Grounds | None], failures: Mapping[str, Failure]
    ) -> None:
        if len(self.outlooks) + len(failures) > 1:
            rows = [Row(name, "failed", [one.message]) for name, one in failures.items()]
            rows += [_row(outlook) for outlook in self.outlooks.values()]
            self.rows = sorted(rows, key=lambda row: row.urgency)
            order = (row.name for row in self.rows if row.name in self.outlooks)
            self.outlooks = {name: self.outlooks[name] for name in order}
        names = list(self.outlooks)[: FEW if len(self.outlooks) <= FEW else FIRST]
        for name in names:
            if isinstance(found := attempt(grounds, name), Failure):
                self.faults.append(f"{name}: the page lacks its reasons. {found.message}")
            else:
                self.outlooks[name] = replace(self.outlooks[name], grounds=found)
        first = self.outlooks[names[0]]
        if self.rows:
            self._add(names)
        else:
            self.files[PAGE] = forecast_page(replace(first, notes=[*self.notes, *first.notes]))
        self.picture = forecast_picture(first)

    def _add(self, names: Sequence[str]) -> None:
        """The pages of `names`, and the overview that links to them."""
        paths = {name: _path(name) for name in names}
        for name, path in paths.items():
            page = self.files.get(path) or attempt(forecast_page, self.outlooks[name])
            if isinstance(page, Failure):
                self.faults.append(f"{name}: the page could not be made. {page.message}")
            else:
                self.files[path] = page
        links = {name: path for name, path in paths.items() if path in self.files}
        self.files[PAGE] = overview_page(self.rows, [*self.outlooks.values()], links, self.notes)

    def _try(self, what: str, make: Callable[[], object]) -> None:
        if isinstance(failure := attempt(make), Failure):
            self.faults.append(f"{what} could not be made. {failure.message}")


def _row(outlook: Outlook) -> Row:
    row = attempt(row_of, outlook)
    if isinstance(row, Failure):
        return Row(outlook.name, "unclear", [f"It could not be shown. {row.message}"])
    return row


@dataclass(eq=False)
class PeriodPages:
    """A retrain's or a backfill's page: that of its one series, or a table that links to some."""

    job: str
    count: int
    """Of series."""
    pages: dict[str, str] = field(default_factory=dict)
    faults: list[str] = field(default_factory=list)

    def add(self, name: str, make: Callable[[], str], *, routine: bool = False) -> None:
        """At most `FEW` series get a page, and of more than those none that is `routine`."""
        if len(self.pages) >= FEW or (routine and self.count > FEW):
            return
        if isinstance(page := attempt(make), Failure):
            self.faults.append(f"{name}: the page could not be made. {page.message}")
        else:
            self.pages[name] = page

    def log(self, summary: Summary, run: TrackedRun) -> dict[str, str]:
        """Put the files in `run`, give `summary` their address, and return them."""
        main, files = f"{self.job}.html", {}

        def make() -> None:
            if self.count > 1:
                links = {name: _path(name) for name in self.pages}
                files.update({links[name]: page for name, page in self.pages.items()})
                failures = {name: one.message for name, one in summary.failures.items()}
                table, kind = (summary.header, summary.rows), self.job.capitalize()
                files[main] = summary_page(kind, run.project, table, failures, links, summary.notes)
            elif self.pages:
                [files[main]] = self.pages.values()
            if files:
                run.log(Entry(files=dict(files)))
                summary.page = run.file_url(main)

        if isinstance(failure := attempt(make), Failure):
            self.faults.append(f"The {self.job}'s page was not logged. {failure.message}")
        summary.notes += self.faults
        return files


def _path(name: str) -> str:
    return f"series/{slug(name)}.html"


def renew(config: Config, forecasts: Sequence[pd.DataFrame], tags: Mapping[str, str]) -> JobResult:
    """Log the page of `forecasts`, which went out again after an adjustment. It never raises."""
    result = JobResult()

    def log() -> TrackedRun:
        with TrackedRun(daily_experiment(config), "adjust", tags=tags) as run:
            table = pd.concat(tables.values(), ignore_index=True).assign(actual=float("nan"))
            run.log(Entry(files=forecast_files(table) | pages.files))
        return run

    newest = sorted(forecasts, key=lambda table: table["issued"].iloc[0])
    if not (tables := {table["series"].iloc[0]: table for table in newest}):
        return result
    try:
        network = remembered_network(config)
        outlooks = {name: _stored_outlook(one, config, network) for name, one in tables.items()}
        notes = [sample.NOTE] * sample.is_sample(config)
        pages = Pages.of(outlooks, lambda name: Grounds.of(config.name, tables[name]), notes)
        run = None
        try:
            run = in_time(config.operations.forecast.timeout, log)
            result.url = run.url
        finally:
            pages.show(result, run)
        result.notes += pages.faults
    except Exception as error:
        result.notes.append(f"The forecast's page was not renewed. {describe(error)}")
    return result


def _stored_outlook(table: pd.DataFrame, config: Config, network: Network) -> Outlook:
    store, first = ForecastStore.of(config), table.iloc[0]
    series, start = History(store.folder.parent).read(first["series"]), first["time"]
    since = start - 2 * Past.reach(series) - (table["time"].iloc[-1] - start)
    versions = store.versions(series.name, first=since, last=start, tolerant=True)
    versions = versions[versions["issued"] <= first["issued"]]
    own = (versions["issued"] == first["issued"]) & (versions["kind"] == first["kind"])
    own &= versions["made"] == versions.loc[own, "made"].max()
    past = Past.around(table, series, latest_versions(versions[~own]), config)
    notes: list[str] = []
    with suppress(LagwiseError):
        page = LogbookStore(config.name).read().series.get(series.name)
        if page and page.forecast and page.forecast.issued == first["issued"]:
            notes = page.forecast.notes
    members = store.read(network.leaves.get(series.name, [series.name]), first=start, last=start)
    members = members[members["issued"] == first["issued"]]
    adjustments = in_words(members, store.adjustments.read(), network).get(series.name, [])
    return Outlook(table, past, config, notes, adjustments=adjustments)
