"""Charts of a backtest: the load and its forecasts, where the errors fall, and the residuals."""

from typing import Any

import numpy as np
import pandas as pd

from lagwise.arrays import Floats
from lagwise.clock.grid import seasons
from lagwise.features.calendar import WEEKDAYS
from lagwise.report import charts, words
from lagwise.report.charts import ACTUAL, ALERT, MODEL, NAIVE, Chart, Trace, chart
from lagwise.report.run_view import RunView
from lagwise.series import LOAD

MAX_POINTS = 40_000
"""More than a year of quarter hours. Past this a browser becomes slow."""
_MAX_MARKERS = 3_000
_BANDS = (("90% interval", "q05", "q95", 0.11), ("80% interval", "q10", "q90", 0.22))
_DAY_TYPES = ("working day", "weekend", "holiday", "bridging day")
_CATEGORY = {"type": "category"}
_ERROR = "actual − forecast"


def forecast(view: RunView) -> Chart:
    """Forecast and actual over the test period, opened on a typical part of it."""
    rows = view.line.tail(MAX_POINTS)
    caption = f"Times are on the clock of {view.run.series.timezone}."
    if view.overlapping:
        caption += " Forecasts overlap; each time shows the one issued longest before it."
    if len(rows) < len(view.line):
        caption += f" Only the last {MAX_POINTS:,} steps are drawn; forecasts.csv has them all."
    x = charts.time_axis(view.step) | {"fixedrange": False}
    days = 14 if view.step.minutes >= 30 else 7
    if view.step.unit == "minute" and (start := _typical(view, rows, days)) is not None:
        x["range"] = [str(start), str(start + pd.Timedelta(days=days))]
        caption = f"It opens on days of typical error. {caption}"
    y = {"title": view.load_label, "hoverformat": ",.5~r"}
    return chart(
        "Forecast and actual", caption, _banded(rows), x=x, y=y, height=370, dragmode="zoom"
    )


def _typical(view: RunView, rows: pd.DataFrame, days: int) -> pd.Timestamp | None:
    """The first of the `days` days whose error is nearest that of the whole test."""
    daily = view.daily.loc[rows["day"].iloc[0] :, "forecast"].asfreq("D")
    distance = (daily.rolling(days, min_periods=days // 2).mean() - daily.mean()).abs()
    distance = distance.iloc[days - 1 :].dropna()
    return distance.idxmin() - pd.Timedelta(days=days - 1) if len(distance) > 1 else None


def worst_days(view: RunView) -> dict[str, Chart]:
    """The four worst days, hour by hour."""
    if view.step.unit != "minute":
        return {}
    found = {}
    for rank, (day, error) in enumerate(view.worst["forecast"].head(4).items(), 1):
        found[f"worst_day_{rank}"] = chart(
            f"{day.day_name()} {words.date(day)}",
            f"{view.measure.upper()} {view.amount(error)}",
            _banded(view.line[view.line["day"] == day]),
            x=charts.time_axis(view.step) | {"tickformat": "%H:%M", "nticks": 4, "tickangle": 0},
            height=190,
            showlegend=False,
        )
    return found


def _banded(rows: pd.DataFrame) -> list[Trace]:
    # When the clock goes back, both passes through the hour stand at the same place.
    rows = rows.sort_values("wall", kind="stable")
    x = charts.times(rows["wall"])
    traces = []
    for name, low, high, opacity in _BANDS:
        if rows[low].isna().all():
            continue
        lower, upper = (
            charts.line(name, x, rows[edge], MODEL, width=0)
            | {
                "mode": "lines",
                "legendgroup": name,
                "hovertemplate": f"%{{y}}<extra>{edge}</extra>",
            }
            for edge in (low, high)
        )
        traces += charts.band(lower, upper, opacity)
    actual = charts.line("Actual", x, rows["actual"], ACTUAL, width=1.4) | {"legendrank": 1}
    return [
        *traces,
        charts.line("Forecast", x, rows["forecast"], MODEL) | {"legendrank": 2},
        actual,
    ]


def cleaning(view: RunView) -> Chart | None:
    """The changed readings over the whole history."""
    series, changes = view.run.series, view.run.changes
    changes = changes[changes["column"] == view.load_label]
    if changes.empty:
        return None
    caption = "A filled or replaced value is never taken as a measurement."
    if len(changes) > _MAX_MARKERS:
        every = -(-len(changes) // _MAX_MARKERS)
        changes, caption = changes.iloc[::every], f"{caption} One change in {every} is drawn."
    load = series.frame[LOAD].drop(view.run.problem.cleaned.faults.index)
    days = load.index.tz_convert(series.timezone).tz_localize(None).normalize()
    means = load.groupby(days).mean()
    name = "Daily mean" if view.step.unit == "minute" else "Load"
    x = charts.times(changes["time"].dt.tz_localize(None))
    # A spike a hundred times the load would flatten everything else.
    room = 0.5 * (load.max() - load.min())
    raw = changes["raw"].clip(load.min() - room, load.max() + room)
    if not raw.equals(changes["raw"]):
        caption += " Readings far off the scale are drawn at its edge."
    told = [
        charts.label(f"{reason}: {words.number(before, 4)} → {words.number(after, 4)}")
        for reason, before, after in changes[["reason", "raw", "cleaned"]].itertuples(index=False)
    ]
    hover = {"hovertext": told, "hoverinfo": "x+text"}
    traces = [
        charts.line(name, charts.times(means.index), means, NAIVE, width=1.2),
        charts.dots("As read", x, raw, ALERT, symbol="x") | hover,
        charts.dots("After cleaning", x, changes["cleaned"], MODEL, size=4) | hover,
    ]
    return chart(
        "Where the load was changed",
        caption,
        traces,
        x=charts.time_axis(view.step),
        y={"title": view.load_label},
        hovermode="closest",
    )


def over_time(view: RunView) -> Chart:
    daily = view.daily["forecast"]
    trace = charts.bars(view.measure.upper(), charts.times(daily.index), daily, MODEL)
    return chart(
        f"Error {view.period} by {view.period}",
        "",
        [trace],
        x={"type": "date", "hoverformat": "%b %Y" if view.period == "month" else "%a %-d %b %Y"},
        y=_error_axis(view),
        height=160,
        bargap=0.2 if len(daily) <= 120 else 0,
    )


def breakdowns(view: RunView) -> dict[str, Chart | None]:
    """The error by each grouping that has more than one group at this step."""
    found = {}
    wall = view.table["wall"].dt
    if view.step.unit == "minute":
        means = view.losses.groupby(wall.hour * 60 + wall.minute).mean()
        x = [f"2001-01-01 {minute // 60:02}:{minute % 60:02}" for minute in means.index]
        axis = {"type": "date", "tickformat": "%H:%M", "hoverformat": "%H:%M"}
        found["error_by_slot"] = _against_rival(view, "time of day", means, x, axis, lines=True)
    means = view.losses.groupby(view.table["lead"]).mean()
    x, axis = _leads(view)
    found["error_by_lead"] = _against_rival(view, "lead time", means, x, axis, lines=len(x) > 12)
    if view.step.minutes <= 1440:
        means = view.losses.groupby(wall.day_of_week).mean()
        x = [WEEKDAYS[day][:3].title() for day in means.index]
        found["error_by_weekday"] = _against_rival(view, "weekday", means, x, _CATEGORY)
        found["error_by_day_type"] = _by_day_type(view)
    return found | {"error_by_month": _by_month(view), "coverage_by_lead": _coverage(view)}


def _by_day_type(view: RunView) -> Chart | None:
    kind = view.table["day_type"]
    days = view.table["day"].groupby(kind).nunique()
    order = [name for name in dict.fromkeys([*_DAY_TYPES, *days.index]) if name in days]
    x = [f"{words.capital(name)}<br>{words.counted(days[name], 'day')}" for name in order]
    means = view.losses.groupby(kind).mean().loc[order]
    return _against_rival(view, "type of day", means, x, _CATEGORY | {"tickangle": 0})


def _by_month(view: RunView) -> Chart | None:
    """In the order of the test period; past a year, the same months are pooled."""
    month = view.table["wall"].dt.month
    means = view.losses.groupby(month, sort=month.nunique() == 12).mean()
    x = [pd.Timestamp(2001, number, 1).month_name()[:3] for number in means.index]
    return _against_rival(view, "month", means, x, _CATEGORY)


def _leads(view: RunView) -> tuple[list[Any], dict[str, Any]]:
    """Each lead as the time from the issue to the end of its interval, and an axis for that."""
    table, step = view.table, view.step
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
    view: RunView,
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
    rival = words.capital(view.baselines[view.rival])
    traces = [
        draw("Model", x, means["forecast"], MODEL),
        draw(rival, x, means[view.rival], NAIVE if lines else "#c3cad4"),
    ]
    low, high = (view.amount(value) for value in means["forecast"].agg(["min", "max"]))
    caption = f"The model's {view.measure.upper()} runs from {low} to {high}."
    return chart(f"Error by {by}", caption, traces, x=axis, y=_error_axis(view), bargap=0.3)


def _error_axis(view: RunView) -> dict[str, Any]:
    axis = {"title": view.measure.upper(), "rangemode": "tozero"}
    return axis if view.mape_fault else axis | {"ticksuffix": "%", "hoverformat": ".2f"}


def _coverage(view: RunView) -> Chart | None:
    table = view.table
    known = table[["actual", "q05", "q95"]].notna().all(axis=1)
    held = table["actual"].between(table["q05"], table["q95"]).astype(float).where(known)
    shares = 100 * held.groupby(table["lead"]).mean()
    if shares.count() < 2:
        return None
    x, axis = _leads(view)
    return chart(
        "Interval coverage by lead time",
        "How often the 90% interval held the actual load. The dotted line is the aim.",
        [charts.line("Covered", x, shares, MODEL)],
        x=axis,
        y={"ticksuffix": "%", "hoverformat": ".1f", "range": [min(70, shares.min() - 3), 101]},
        shapes=[charts.level(90)],
    )


def residuals(view: RunView) -> dict[str, Chart | None]:
    name, against = "temperature", view.temperature
    if against is None:
        name, against = "forecast load", view.table["forecast"]
    return {
        "tracking_signal": _tracking_signal(view),
        "residuals": _histogram(view),
        "residual_autocorrelation": _autocorrelation(view),
        "residual_spread": _spread(view, against, name),
    }


def _tracking_signal(view: RunView) -> Chart:
    error = view.table["error"]
    sums = pd.DataFrame({"error": error, "size": error.abs()}).groupby(view.table["day"]).sum()
    window = 7 if view.period == "day" and len(sums) < 120 else 28
    window = window if view.period == "day" else 6
    x = charts.times(sums.index)
    recent, total = sums.rolling(window).sum(), sums.cumsum()
    traces = [charts.line("Since the start", x, total["error"] / total["size"], NAIVE)]
    if len(sums) > window:
        name = f"Last {window} {view.period}s"
        traces.insert(0, charts.line(name, x, recent["error"] / recent["size"], MODEL))
    return chart(
        "Tracking signal",
        "The errors' sum over the sum of their sizes: +1 is always too low, −1 always too high.",
        traces,
        x={"type": "date"},
        y={"range": [-1.05, 1.05], "hoverformat": "+.2f"},
    )


def _histogram(view: RunView) -> Chart:
    error = view.table["error"].dropna()
    # A few wild errors would squeeze the rest into one bar.
    reach = float(error.abs().quantile(0.998, interpolation="higher")) or 1.0
    bins = 2 * int(np.clip(np.sqrt(len(error)) / 2, 4, 30)) + 1
    counts, edges = np.histogram(error.clip(-reach, reach), bins, (-reach, reach))
    low, high = (words.number(value, signed=True) for value in error.quantile([0.05, 0.95]))
    centres = charts.values((edges[1:] + edges[:-1]) / 2)
    return chart(
        "Spread of the errors",
        f"Nine in ten lie between {low} and {high}. The outer bars hold all beyond them.",
        [charts.bars("Share", centres, 100 * counts / len(error), MODEL)],
        x={"title": _ERROR, "hoverformat": ",.3~r"},
        y={"ticksuffix": "%", "hoverformat": ".1f"},
        bargap=0.08,
    )


def autocorrelation(errors: Floats, lags: int) -> Floats:
    """At lags 1 to `lags`, by FFT. A missing error counts as the mean."""
    centred = np.nan_to_num(errors - np.nanmean(errors))
    size = 1 << (2 * len(centred)).bit_length()
    sums = np.fft.irfft(np.abs(np.fft.rfft(centred, size)) ** 2)
    return np.asarray(sums[1 : lags + 1] / sums[0])


def _autocorrelation(view: RunView) -> Chart | None:
    step, line = view.step, view.line
    # On the series' own grid, since a stride longer than the horizon leaves gaps.
    grid = view.run.series.frame.index
    grid = grid[(grid >= line["time"].iloc[0]) & (grid <= line["time"].iloc[-1])]
    errors = line.set_index("time")["error"].reindex(grid)
    cycle = seasons(step)[-1]
    lags = min(cycle + cycle // 7 if step.unit == "minute" else 2 * cycle, len(errors) // 3)
    if lags < 3 or not errors.std() > 0:
        return None
    size = step.minutes / 1440 if step.unit == "minute" else step.count
    x = charts.values(size * np.arange(1, lags + 1))
    draw = charts.line if lags > 30 else charts.bars
    return chart(
        "Autocorrelation of the errors",
        "Errors of one forecast go together. Past the horizon, a peak is a pattern left unused.",
        [draw("Correlation", x, autocorrelation(errors.to_numpy(), lags), MODEL)],
        x={
            "title": "months apart" if step.unit == "month" else "days apart",
            "hoverformat": ".3~r",
        },
        y={"hoverformat": ".2f", "rangemode": "tozero"},
    )


def _spread(view: RunView, against: pd.Series, name: str) -> Chart | None:
    points = pd.DataFrame({"x": against, "error": view.table["error"]}).dropna()
    groups = min(25, len(points) // 8, points["x"].nunique())
    if groups < 3:
        return None
    grouped = points.groupby(pd.qcut(points["x"], groups, labels=False, duplicates="drop"))
    x, error = charts.values(grouped["x"].median()), grouped["error"]
    low, high = (
        charts.line(edge, x, error.quantile(share), MODEL, width=0) | {"mode": "lines"}
        for edge, share in (("10th percentile", 0.1), ("10th to 90th percentile", 0.9))
    )
    return chart(
        f"Error against {name}",
        "A mean away from zero shows where the model is too low (+) or too high (−).",
        [*charts.band(low, high, 0.15), charts.line("Mean", x, error.mean(), MODEL)],
        x={"title": name, "zeroline": False},
        y={"title": _ERROR},
    )
