"""What a job gives back. A series that fails is a part of the result, not an exception."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field

import pandas as pd

from lagwise.errors import Failure, InputError, LagwiseError, Result
from lagwise.report.export import csv_text
from lagwise.tracking.entries import LogEntry
from lagwise.tracking.runs import TrackedRun

NAMED = 3
"""Failures that a message spells out."""


@dataclass(eq=False, repr=False, kw_only=True)
class JobResult:
    total: int = 0
    """The number of series; 0 where other things can fail too."""
    failures: dict[str, Failure] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    places: list[str] = field(default_factory=list)
    """Where forecasts were delivered."""
    url: str | None = None
    """Of the MLflow run."""
    page: str | None = None
    """The address of the job's page."""
    picture: tuple[str, str] | None = None
    """A title and an SVG picture, for a dashboard."""

    def error(self) -> LagwiseError:
        error = one_error(self.failures, self.total, logged=self.url is not None)
        error.result = self
        return error

    def add(self, step: "JobResult") -> None:
        """Take in what one step of the job had to say."""
        self.failures |= step.failures
        self.notes += step.notes
        self.places += step.places
        self.url, self.page = step.url or self.url, step.page or self.page
        self.picture = step.picture or self.picture

    def check(self) -> None:
        """Raise for what failed. Everything else has been done by now."""
        if self.failures:
            raise self.error()


@dataclass(eq=False, repr=False)
class Summary(JobResult):
    """A row of text for each series, for the terminal and the dashboards."""

    header: list[str]
    """It begins with the series, and words for what happened to it."""
    rows: list[list[str]] = field(default_factory=list)
    data: pd.DataFrame = field(default_factory=pd.DataFrame)
    """The figures behind the rows, if they were asked for."""
    files: dict[str, str] = field(default_factory=dict)
    """Those for `--out`."""

    @property
    def verdict(self) -> str:
        """What the description of its run begins with."""
        return ""

    @property
    def table(self) -> tuple[list[str], list[list[str]]]:
        blank = [""] * (len(self.header) - 2)
        return self.header, [*([name, "failed", *blank] for name in self.failures), *self.rows]

    @property
    def frame(self) -> pd.DataFrame:
        """The table, with why each series failed."""
        frame = pd.DataFrame(self.table[1], columns=self.header)
        causes = {name: failure.message for name, failure in self.failures.items()}
        return frame.assign(error=frame["series"].map(causes))

    def count(self, state: str) -> int:
        return sum(state in row[1].split(", ") for row in self.rows)

    def conclude(self, run: TrackedRun) -> None:
        """Log the rows in the job's run, which fails if a series did."""
        self.url, self.total = run.url, self.total or len(self.rows) + len(self.failures)
        if self.rows:
            files = {"summary.csv": csv_text(self.frame)} if self.total > 1 else {}
            run.log(LogEntry(files=files) | run.describe(self.notes, lead=self.verdict))
        if self.failures:
            run.fail(self.error())


def for_products(names: Collection[str], job: Callable[[str], Result]) -> list[Result]:
    """Run `job` for each product. One that fails holds no other up, and is raised at the end."""
    results, failures = [], {}
    for name in names:
        try:
            results.append(job(name))
        except LagwiseError as error:
            if len(names) == 1:
                raise
            failures[name] = Failure.of(error)
    if failures:
        raise one_error(failures, len(names), "products")
    return results


def one_error(
    failures: Mapping[str, Failure], total: int, what: str = "series", *, logged: bool = True
) -> LagwiseError:
    """One error for a whole job. It is an `InputError` if every failure is the input's fault."""
    kinds = {failure.kind for failure in failures.values()}
    kind = InputError if all(issubclass(each, InputError) for each in kinds) else LagwiseError
    traced = logged and any(failure.trace for failure in failures.values())
    hint = ["The traceback is in the MLflow run, as error.txt."] if traced else []
    if len(failures) == 1 and total <= 1:
        [failure] = failures.values()
        return failure.kind("\n".join([failure.message, *hint]))
    lines = [
        f"  {name}: {failure.message.removeprefix(f'{name}: ')}"
        for name, failure in list(failures.items())[:NAMED]
    ]
    if len(failures) > NAMED:
        lines.append(f"  and {len(failures) - NAMED} more.")
    count = f"{len(failures)} of {total} {what}" if total else len(failures)
    return kind("\n".join([f"{count} failed:", *lines, *hint]))
