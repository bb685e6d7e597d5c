"""`lagwise status` and `lagwise notify`. Neither needs a server."""

import datetime as dt
import json
from collections.abc import Iterator
from itertools import groupby
from typing import TYPE_CHECKING, Annotated
from zoneinfo import ZoneInfo

import typer

from lagwise.cli.console import heading, say, show_error, show_table
from lagwise.cli.forecast_command import Series
from lagwise.cli.options import Project, takes_project

if TYPE_CHECKING:
    from lagwise.operations.status import Attention, SeriesStatus, Status

NEEDS_ATTENTION = 3
SPELLED_OUT, ROWS = 3, 20


@takes_project("product")
def status(
    project: Project,
    series: Series = None,
    as_json: Annotated[bool, typer.Option("--json", help="For a program to read.")] = False,
) -> None:
    """Say how the project stands. The exit status is 3 if something needs attention."""
    from lagwise.operations import status as job

    found = job.status(project, series or ())
    if as_json:
        typer.echo(json.dumps(found.model_dump(mode="json"), indent=2))
    else:
        _show(found, in_detail=len({row.name for row in found.series}) <= job.FEW)
    raise typer.Exit(0 if found.healthy else NEEDS_ATTENTION)


@takes_project()
def notify(project: Project) -> None:
    """Send a test message to each channel of operations.notify, and call the heartbeat."""
    from lagwise.operations.notify import send_test

    outcomes = send_test(project.recall())
    for name in (name for name, error in outcomes.items() if not error):
        say(f"{name} works.")
    if errors := [error for error in outcomes.values() if error]:
        for error in errors[:-1]:
            show_error(str(error))
        raise errors[-1]


def _show(found: "Status", *, in_detail: bool) -> None:
    verdict = "all is well" if found.healthy else "needs attention"
    now = f"{_clock(found.at, found)} {found.timezone}"
    say(f"{found.project}, {now}: {verdict}", style=f"bold {'green' if found.healthy else 'red'}")
    groups: dict[str, list[Attention]] = {}
    for one in found.attention:
        groups.setdefault(one.title, []).append(one)
    for title, group in groups.items():
        say(f"\n! {title.capitalize()}", style="bold yellow")
        for line in _attention(group, named=len({row.name for row in found.series}) > 1):
            say(f"  {line}")
    if in_detail:
        for row in found.series:
            _show_series(row, found)
        return
    for product, rows in groupby(found.series, lambda row: row.product):
        _show_fleet(found.model_copy(update={"series": [*rows]}), product)


def _attention(group: "list[Attention]", *, named: bool) -> Iterator[str]:
    for one in group[:SPELLED_OUT]:
        whose = ", ".join(filter(None, [one.product, one.series * named]))
        yield f"{whose}: {one.text}" if whose else one.text
    if len(group) > SPELLED_OUT:
        yield f"Likewise in {len(group) - SPELLED_OUT:,} more."
    for advice in dict.fromkeys(one.advice for one in group[:SPELLED_OUT] if one.advice):
        yield f"To do: {advice}"


def _show_series(row: "SeriesStatus", found: "Status") -> None:
    from lagwise.report.words import number, percent

    heading(f"Series {row.name!r}" + f" in {row.product}" * bool(row.product))
    for topic, text in _facts(row, found):
        say(f"  {topic:<10}  {text}")
    if days := row.judged.days if row.judged else []:
        say()
        size = max(day.mae or 0 for day in days)
        header = ["day", "marks", "MAPE", "MAE", "load - forecast"]
        header += ["MAE as adjusted"] * any(day.adjusted_mae is not None for day in days)
        cells = (
            [
                f"{day.date:%a %Y-%m-%d}",
                day.marks,
                percent(day.mape),
                number(day.mae, like=size),
                number(day.bias, like=size, signed=True),
                number(day.adjusted_mae, like=size),
            ][: len(header)]
            for day in days
        )
        show_table(header, cells, left=2)
    for note in row.notes:
        say(f"  {note}")


def _facts(row: "SeriesStatus", found: "Status") -> Iterator[tuple[str, str]]:
    if made := row.forecast:
        span = " to ".join(dict.fromkeys(_clock(time, found) for time in (made.start, made.end)))
        yield "forecast", f"for {span}, issued {_clock(made.issued, found)}"
        if marks := _marks(row):
            yield "marks", marks
    if last := row.last_load:
        yield "last load", f"{_clock(last, found)}, {_age(last, found)} old"
    if champion := row.champion:
        yield "champion", f"version {champion.version}, of {_clock(champion.registered, found)}"
    scores = row.judged.scores if row.judged else {}
    if "error_ratio" in scores:
        yield "error", f"{scores['error_ratio']:.1f} times what it was in testing"


def _show_fleet(found: "Status", product: str) -> None:
    from lagwise.report.words import percent

    heading(f"{len(found.series):,} series" + f" in {product}" * bool(product))
    rows = (
        [
            row.name,
            _clock(row.forecast.start, found) if row.forecast else "",
            _marks(row),
            _age(row.last_load, found) if row.last_load else "",
            str(row.champion.version) if row.champion else "",
            percent(row.judged.scores.get("wape") if row.judged else None),
        ]
        for row in found.series[:ROWS]
    )
    show_table(["series", "forecast from", "marks", "load's age", "champion", "WAPE"], rows, left=3)
    more = f"{len(found.series) - ROWS:,} more are in --json. " * (len(found.series) > ROWS)
    say(f"{more}For one in detail, add --series NAME.")


def _marks(row: "SeriesStatus") -> str:
    made = row.forecast
    return ", ".join(filter(None, [made.fallback, made.warnings])) if made else ""


def _clock(time: dt.datetime, found: "Status") -> str:
    return f"{time.astimezone(ZoneInfo(found.timezone)):%Y-%m-%d %H:%M}"


def _age(time: dt.datetime, found: "Status") -> str:
    hours = max(0, round((found.at - time) / dt.timedelta(hours=1)))
    return f"{hours} h" if hours < 72 else f"{hours // 24:,} days"
