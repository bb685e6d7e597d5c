"""Charts of where the errors fall: over time, by the calendar and by lead time."""

from typing import Any

import pandas as pd

from lagwise.report import charts, words
from lagwise.report.charts import MODEL, NAIVE, Chart, chart
from lagwise.report.scored import Scored

_WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_DAY_TYPES = ("working day", "weekend", "holiday", "bridging day")
_CATEGORY = {"type": "category"}


def over_time(scored: Scored) -> Chart:
    daily = scored.daily["forecast"]
    trace = charts.bars(scored.measure.upper(), charts.times(daily.index), daily, MODEL)
    return chart(
        f"Error {scored.period} by {scored.period}",
        "",
        [trace],
        x={"type": "date", "hoverformat": "%b %Y" if scored.period == "month" else "%a %-d %b %Y"},
        y=_error_axis(scored),
        height=160,
        bargap=0.2 if len(daily) <= 120 else 0,
    )


def breakdowns(scored: Scored) -> dict[str, Chart | None]:
    """The error by each grouping that has more than one group at this step."""
    found = {}
    wall = scored.table["wall"].dt
    if scored.step.unit == "minute":
        means = scored.losses.groupby(wall.hour * 60 + wall.minute).mean()
        x = [f"2001-01-01 {minute // 60:02}:{minute % 60:02}" for minute in means.index]
        axis = {"type": "date", "tickformat": "%H:%M", "hoverformat": "%H:%M"}
        found["error_by_slot"] = _against_rival(scored, "time of day", means, x, axis, lines=True)
    means = scored.losses.groupby(scored.table["lead"]).mean()
    x, axis = _leads(scored)
    found["error_by_lead"] = _against_rival(scored, "lead time", means, x, axis, lines=len(x) > 12)
    if scored.step.minutes <= 1440:
        means = scored.losses.groupby(wall.day_of_week).mean()
        x = [_WEEKDAYS[day] for day in means.index]
        found["error_by_weekday"] = _against_rival(scored, "weekday", means, x, _CATEGORY)
        found["error_by_day_type"] = _by_day_type(scored)
    return found | {"error_by_month": _by_month(scored), "coverage_by_lead": _coverage(scored)}


def _by_day_type(scored: Scored) -> Chart | None:
    kind = scored.table["day_type"]
    days = scored.table["day"].groupby(kind).nunique()
    order = [name for name in dict.fromkeys([*_DAY_TYPES, *days.index]) if name in days]
    x = [f"{words.capital(name)}<br>{words.counted(days[name], 'day')}" for name in order]
    means = scored.losses.groupby(kind).mean().loc[order]
    return _against_rival(scored, "type of day", means, x, _CATEGORY | {"tickangle": 0})


def _by_month(scored: Scored) -> Chart | None:
    """In the order of the test period; past a year, the same months are pooled."""
    month = scored.table["wall"].dt.month
    means = scored.losses.groupby(month, sort=month.nunique() == 12).mean()
    x = [_MONTHS[number - 1] for number in means.index]
    return _against_rival(scored, "month", means, x, _CATEGORY)


def _leads(scored: Scored) -> tuple[list[Any], dict[str, Any]]:
    """Each lead as the time from the issue to the end of its interval, and an axis for that."""
    table, step = scored.table, scored.step
    elapsed = table["wall"] - table["issued"].dt.tz_localize(None)
    minutes = (elapsed.dt.total_seconds() / 60).groupby(table["lead"]).median() + step.minutes
    if step.unit == "month":
        unit, ahead = "months", minutes.index * step.count
    elif step.unit == "day" or minutes.max() > 72 * 60:
        unit, ahead = "days", minutes / 1440
    else:
        unit, ahead = ("hours", minutes / 60) if minutes.max() > 120 else ("minutes", minutes)
    x = charts.values(ahead)
    ticks = {"tickvals": x, "tickformat": ".3~r"} if len(x) <= 12 else {}
    return x, {"title": f"{unit} after the issue time", "hoverformat": ".3~r", **ticks}


def _against_rival(
    scored: Scored,
    by: str,
    means: pd.DataFrame,
    x: list[Any],
    axis: dict[str, Any],
    *,
    lines: bool = False,
) -> Chart | None:
    if means["forecast"].count() < 2:
        return None
    draw = charts.line if lines else charts.bars
    rival = words.capital(scored.baselines[scored.rival])
    traces = [
        draw("Model", x, means["forecast"], MODEL),
        draw(rival, x, means[scored.rival], NAIVE if lines else "#c3cad4"),
    ]
    low, high = (scored.amount(value) for value in means["forecast"].agg(["min", "max"]))
    caption = f"The model's {scored.measure.upper()} runs from {low} to {high}."
    return chart(f"Error by {by}", caption, traces, x=axis, y=_error_axis(scored), bargap=0.3)


def _error_axis(scored: Scored) -> dict[str, Any]:
    axis = {"title": scored.measure.upper(), "rangemode": "tozero"}
    return axis if scored.mape_fault else axis | {"ticksuffix": "%", "hoverformat": ".2f"}


def _coverage(scored: Scored) -> Chart | None:
    table = scored.table
    known = table[["actual", "q05", "q95"]].notna().all(axis=1)
    held = table["actual"].between(table["q05"], table["q95"]).astype(float).where(known)
    shares = 100 * held.groupby(table["lead"]).mean()
    if shares.count() < 2:
        return None
    x, axis = _leads(scored)
    return chart(
        "Interval coverage by lead time",
        "How often the 90% interval held the actual load. The dotted line is the aim.",
        [charts.line("Covered", x, shares, MODEL)],
        x=axis,
        y={"ticksuffix": "%", "hoverformat": ".1f", "range": [min(70, shares.min() - 3), 101]},
        shapes=[charts.level(90)],
    )
