"""What `lagwise status` prints."""

import datetime as dt
from collections.abc import Iterator
from functools import partial
from itertools import groupby
from zoneinfo import ZoneInfo

from lagwise.cli.console import heading, say, show_facts, show_table
from lagwise.operations.status import FEW, Attention, SeriesStatus, Status
from lagwise.report.tables import Table
from lagwise.report.words import number, percent

SPELLED_OUT, ROWS = 3, 20


def show_status(found: Status) -> None:
    """What needs attention, and then each series: in detail, if they are few."""
    verdict = "all is well" if found.healthy else "needs attention"
    now = f"{_clock(found.at, found)} {found.timezone}"
    say(f"{found.project}, {now}: {verdict}", style=f"bold {'green' if found.healthy else 'red'}")
    count = len({row.name for row in found.series})
    for title in dict.fromkeys(one.title for one in found.attention):
        say(f"\n! {title.capitalize()}", style="bold yellow")
        for line in _attention([one for one in found.attention if one.title == title], count > 1):
            say(f"  {line}")
    for product, rows in groupby(found.series, lambda row: row.product):
        where = f" in {product}" * bool(product)
        if count > FEW:
            _show_fleet([*rows], where, found)
            continue
        for row in rows:
            show_facts(f"Series {row.name!r}{where}", _facts(row, found))
            _show_days(row)


def _attention(group: list[Attention], named: bool) -> Iterator[str]:
    for one in group[:SPELLED_OUT]:
        whose = ", ".join(filter(None, [one.product, one.series * named]))
        yield f"{whose}: {one.text}" if whose else one.text
    if len(group) > SPELLED_OUT:
        yield f"Likewise in {len(group) - SPELLED_OUT:,} more."
    for advice in dict.fromkeys(one.advice for one in group[:SPELLED_OUT] if one.advice):
        yield f"To do: {advice}"


def _show_days(row: SeriesStatus) -> None:
    if days := row.judged.days if row.judged else []:
        amount = partial(number, like=max(day.mae or 0 for day in days))
        adjusted = any(day.adjusted_mae is not None for day in days)
        table = Table.of(
            {"day": f"{day.date:%a %Y-%m-%d}", "marks": day.marks, "MAPE": percent(day.mape)}
            | {"MAE": amount(day.mae), "load - forecast": amount(day.bias, signed=True)}
            | ({"MAE as adjusted": amount(day.adjusted_mae)} if adjusted else {})
            for day in days
        )
        say()
        show_table(*table, left=2)
    for note in row.notes:
        say(f"  {note}")


def _facts(row: SeriesStatus, found: Status) -> Iterator[tuple[str, str]]:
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


def _show_fleet(fleet: list[SeriesStatus], where: str, found: Status) -> None:
    heading(f"{len(fleet):,} series{where}")
    rows = (
        [
            row.name,
            _clock(row.forecast.start, found) if row.forecast else "",
            _marks(row),
            _age(row.last_load, found) if row.last_load else "",
            str(row.champion.version) if row.champion else "",
            percent(row.judged.scores.get("wape") if row.judged else None),
        ]
        for row in fleet[:ROWS]
    )
    show_table(["series", "forecast from", "marks", "load's age", "champion", "WAPE"], rows, left=3)
    more = f"{len(fleet) - ROWS:,} more are in --json. " * (len(fleet) > ROWS)
    say(f"{more}For one in detail, add --series NAME.")


def _marks(row: SeriesStatus) -> str:
    made = row.forecast
    return ", ".join(filter(None, [made.fallback, made.warnings])) if made else ""


def _clock(time: dt.datetime, found: Status) -> str:
    return f"{time.astimezone(ZoneInfo(found.timezone)):%Y-%m-%d %H:%M}"


def _age(time: dt.datetime, found: Status) -> str:
    hours = max(0, round((found.at - time) / dt.timedelta(hours=1)))
    return f"{hours} h" if hours < 72 else f"{hours // 24:,} days"
