"""Charts of a backtest: the load and its forecasts, where the errors fall, and the residuals."""

from typing import Any

import numpy as np
import pandas as pd

from lagwise.arrays import Floats
from lagwise.clock.grid import Span, seasons
from lagwise.report import words
from lagwise.report.charts import ACTUAL, ALERT, MODEL, NAIVE, PALE, Chart, label, values
from lagwise.report.run_view import RunView
from lagwise.series import LOAD

MAX_POINTS = 40_000
"""More than a year of quarter hours. Past this a browser becomes slow."""
_MAX_MARKERS = 3_000
_DAY_TYPES = ("working day", "weekend", "holiday", "bridging day")
_ERROR = "actual − forecast"
_DAY = Span(1, "day")


def forecast(view: RunView) -> Chart:
    """Forecast and actual over the test period, opened on a typical part of it."""
    rows = view.line.tail(MAX_POINTS)
    caption = f"Times are on the clock of {view.run.series.timezone}."
    if view.overlapping:
        caption += " Forecasts overlap; each time shows the one issued longest before it."
    if len(rows) < len(view.line):
        caption += f" Only the last {MAX_POINTS:,} steps are drawn; forecasts.csv has them all."
    chart = _against_load(rows, Chart("Forecast and actual", caption, height=370, dragmode="zoom"))
    chart.time_axis(view.step, fixedrange=False)
    chart.y_axis(view.load_label, hoverformat=",.5~r")
    days = 14 if view.step.minutes >= 30 else 7
    if view.step.unit == "minute" and (start := _typical(view, rows, days)) is not None:
        chart.x_axis(range=[str(start), str(start + pd.Timedelta(days=days))])
        chart.caption = f"It opens on days of typical error. {caption}"
    return chart


def _typical(view: RunView, rows: pd.DataFrame, days: int) -> pd.Timestamp | None:
    """The first of the `days` days whose error is nearest that of the whole test."""
    daily = view.daily.loc[rows["day"].iloc[0] :, "forecast"].asfreq("D")
    distance = (daily.rolling(days, min_periods=days // 2).mean() - daily.mean()).abs()
    distance = distance.iloc[days - 1 :].dropna()
    return distance.idxmin() - pd.Timedelta(days=days - 1) if len(distance) > 1 else None


def worst_days(view: RunView) -> dict[str, Chart]:
    """The four worst days, hour by hour."""
    found, count = {}, 4 if view.step.unit == "minute" else 0
    for rank, (day, error) in enumerate(view.daily["forecast"].nlargest(count).items(), 1):
        title, caption = (
            f"{day.day_name()} {words.date(day)}",
            f"{view.measure} {view.amount(error)}",
        )
        chart = Chart(title, caption, height=190, showlegend=False)
        chart.time_axis(view.step, tickformatstops=[], tickformat="%H:%M", nticks=3, tickangle=0)
        found[f"worst_day_{rank}"] = _against_load(view.line[view.line["day"] == day], chart)
    return found


def _against_load(rows: pd.DataFrame, chart: Chart) -> Chart:
    chart.band("90% interval", rows[["q05", "q95"]], 0.11)
    chart.band("80% interval", rows[["q10", "q90"]], 0.22)
    chart.line("Forecast", rows["forecast"], MODEL, legendrank=2)
    chart.line("Actual", rows["actual"], ACTUAL, 1.4, legendrank=1)
    return chart


def cleaning(view: RunView) -> Chart | None:
    """The changed readings over the whole history."""
    series, changes = view.run.series, view.run.changes
    changes = changes[changes["column"] == view.load_label].set_index("time")
    if changes.empty:
        return None
    caption = "A filled or replaced value is never taken as a measurement."
    if len(changes) > _MAX_MARKERS:
        every = -(-len(changes) // _MAX_MARKERS)
        changes, caption = changes.iloc[::every], f"{caption} One change in {every} is drawn."
    changes = changes.tz_localize(None).sort_index(kind="stable")
    load = series.frame[LOAD].drop(view.run.problem.cleaned.faults.index)
    means = load.groupby(load.index.tz_convert(series.timezone).tz_localize(None).floor("D")).mean()
    # A spike a hundred times the load would flatten everything else.
    room = 0.5 * (load.max() - load.min())
    raw = changes["raw"].clip(load.min() - room, load.max() + room)
    if not raw.equals(changes["raw"]):
        caption += " Readings far off the scale are drawn at its edge."
    told = [
        label(f"{reason}: {words.number(before, 4)} → {words.number(after, 4)}")
        for reason, before, after in changes[["reason", "raw", "cleaned"]].itertuples(index=False)
    ]
    chart = Chart("Where the load was changed", caption, hovermode="closest")
    chart.line("Daily mean" if view.step.unit == "minute" else "Load", means, NAIVE, 1.2)
    chart.dots("As read", raw, ALERT, symbol="x", hovertext=told, hoverinfo="x+text")
    chart.dots("After cleaning", changes["cleaned"], MODEL, 4, hovertext=told, hoverinfo="x+text")
    chart.time_axis(view.step)
    chart.y_axis(view.load_label)
    return chart


def over_time(view: RunView) -> Chart:
    title, gap = f"Error {view.period} by {view.period}", 0.2 if len(view.daily) <= 120 else 0
    chart = _of_errors(view, Chart(title, height=160, bargap=gap))
    chart.bars(view.measure, view.daily["forecast"], MODEL)
    chart.time_axis(view.step if view.period == "month" else _DAY)
    return chart


def _of_errors(view: RunView, chart: Chart) -> Chart:
    percent = {} if view.mape_fault else {"ticksuffix": "%", "hoverformat": ".2f"}
    chart.y_axis(view.measure, rangemode="tozero", **percent)
    return chart


def breakdowns(view: RunView) -> dict[str, Chart | None]:
    """The error by each grouping that has more than one group at this step."""
    found, wall = {}, view.rows["wall"]

    def by(name: str, groups: Any, *, lines: bool = False, **axis: Any) -> Chart | None:
        means = view.losses.groupby(groups).mean()
        if means["forecast"].count() < 2:
            return None
        low, high = map(view.amount, means["forecast"].agg(["min", "max"]))
        caption = f"The model's {view.measure} runs from {low} to {high}."
        chart = _of_errors(view, Chart(f"Error by {name}", caption, bargap=0.3))
        draw, grey = (chart.line, NAIVE) if lines else (chart.bars, PALE)
        draw("Model", means["forecast"], MODEL)
        draw(words.capital(view.baselines[view.rival]), means[view.rival], grey)
        chart.x_axis(**axis)
        return chart

    if view.step.unit == "minute":
        slot = pd.Timestamp("2001") + (wall - view.rows["day"])
        clock: dict[str, Any] = {"type": "date", "tickformat": "%H:%M", "hoverformat": "%H:%M"}
        found["error_by_slot"] = by("time of day", slot, lines=True, **clock)
    lead, axis = _leads(view)
    found["error_by_lead"] = by("lead time", lead, lines=lead.nunique() > 12, **axis)
    if not view.step.above_daily:
        weekday = _ordered(wall.dt.day_name().str[:3], wall.dt.day_of_week)
        found["error_by_weekday"] = by("weekday", weekday)
        found["error_by_day_type"] = by("type of day", _day_types(view.rows), tickangle=0)
    # In the order of the test period; past a year, the same months are pooled.
    order = wall.dt.month if wall.dt.month.nunique() == 12 else wall
    found["error_by_month"] = by("month", _ordered(wall.dt.month_name().str[:3], order))
    return found | {"coverage_by_lead": _coverage(view, lead, axis)}


def _ordered(names: pd.Series, by: pd.Series) -> pd.Categorical:
    """`names` as groups that follow each other as their first `by` does."""
    return pd.Categorical(names, by.groupby(names).min().sort_values().index)


def _day_types(rows: pd.DataFrame) -> pd.Categorical:
    days = rows.groupby("day_type")["day"].nunique()
    names = {
        kind: f"{words.capital(kind)}<br>{words.counted(days[kind], 'day')}"
        for kind in (*_DAY_TYPES, *days.index)
        if kind in days
    }
    return pd.Categorical(rows["day_type"].map(names), [*names.values()])


def _leads(view: RunView) -> tuple[pd.Series, dict[str, Any]]:
    """Each lead as the time from the issue to the end of its interval, and an axis for that."""
    lead, step = view.rows["lead"], view.step
    minutes = view.minutes_ahead.groupby(lead).transform("median") + step.minutes
    if step.unit == "month":
        unit, ahead = "months", lead * step.count
    elif step.unit == "day" or minutes.max() > 72 * 60:
        unit, ahead = "days", minutes / 1440
    else:
        unit, ahead = ("hours", minutes / 60) if minutes.max() > 120 else ("minutes", minutes)
    x = values(np.unique(ahead))
    ticks = {"tickvals": x, "tickformat": ".3~r"} if len(x) <= 12 else {}
    return ahead, {"title": f"{unit} after the issue time", "hoverformat": ".3~r", **ticks}


def _coverage(view: RunView, lead: pd.Series, axis: dict[str, Any]) -> Chart | None:
    shares = view.rows["held"].groupby(lead).mean()
    if shares.count() < 2:
        return None
    stroke = {"color": ACTUAL, "width": 1, "dash": "dot"}
    aim = {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": 90, "y1": 90, "line": stroke}
    caption = "How often the 90% interval held the actual load. The dotted line is the aim."
    chart = Chart("Interval coverage by lead time", caption, shapes=[aim])
    chart.line("Covered", shares, MODEL)
    chart.x_axis(**axis)
    chart.y_axis(ticksuffix="%", hoverformat=".1f", range=[min(70, shares.min() - 3), 101])
    return chart


def residuals(view: RunView) -> dict[str, Chart | None]:
    return {
        "tracking_signal": _tracking_signal(view),
        "residuals": _histogram(view),
        "residual_autocorrelation": _autocorrelation(view),
        "residual_spread": _spread(view),
    }


def _tracking_signal(view: RunView) -> Chart:
    error, day = view.rows["error"], view.rows["day"]
    net, size = error.groupby(day).sum(), error.abs().groupby(day).sum()
    window = 6 if view.period != "day" else 7 if len(net) < 120 else 28
    told = "The errors' sum over the sum of their sizes: +1 is always too low, −1 always too high."
    chart = Chart("Tracking signal", told)
    if len(net) > window:
        recent = net.rolling(window).sum() / size.rolling(window).sum()
        chart.line(f"Last {window} {view.period}s", recent, MODEL)
    chart.line("Since the start", net.cumsum() / size.cumsum(), NAIVE)
    chart.time_axis(_DAY)
    chart.y_axis(range=[-1.05, 1.05], hoverformat="+.2f")
    return chart


def _histogram(view: RunView) -> Chart:
    error = view.rows["error"].dropna()
    # A few wild errors would squeeze the rest into one bar.
    reach = float(error.abs().quantile(0.998, interpolation="higher")) or 1.0
    bins = 2 * int(np.clip(np.sqrt(len(error)) / 2, 4, 30)) + 1
    counts, edges = np.histogram(error.clip(-reach, reach), bins, (-reach, reach))
    low, high = (words.number(value, signed=True) for value in error.quantile([0.05, 0.95]))
    caption = f"Nine in ten lie between {low} and {high}. The outer bars hold all beyond them."
    chart = Chart("Spread of the errors", caption, bargap=0.08)
    chart.bars("Share", pd.Series(100 * counts / len(error), (edges[1:] + edges[:-1]) / 2), MODEL)
    chart.x_axis(_ERROR, hoverformat=",.3~r")
    chart.y_axis(ticksuffix="%", hoverformat=".1f")
    return chart


def autocorrelation(errors: Floats, lags: int) -> Floats:
    """At lags 1 to `lags`, by FFT. A missing error counts as the mean."""
    centred = np.nan_to_num(errors - np.nanmean(errors))
    sums = np.fft.irfft(np.abs(np.fft.rfft(centred, 2 * len(centred))) ** 2)
    return np.asarray(sums[1 : lags + 1] / sums[0])


def _autocorrelation(view: RunView) -> Chart | None:
    step, times = view.step, view.line.index.tz_convert("UTC")
    # On the series' own grid, since a stride longer than the horizon leaves gaps.
    errors = view.line["error"].reindex(view.run.series.frame.loc[times[0] : times[-1]].index)
    cycle = seasons(step)[-1]
    lags = min(cycle + cycle // 7 if step.unit == "minute" else 2 * cycle, len(errors) // 3)
    if lags < 3 or not errors.std() > 0:
        return None
    apart = np.arange(1, lags + 1) * (step.minutes / 1440 if step.unit == "minute" else step.count)
    told = "Errors of one forecast go together. Past the horizon, a peak is a pattern left unused."
    chart = Chart("Autocorrelation of the errors", told)
    draw = chart.line if lags > 30 else chart.bars
    draw("Correlation", pd.Series(autocorrelation(errors.to_numpy(), lags), apart), MODEL)
    chart.x_axis("months apart" if step.unit == "month" else "days apart", hoverformat=".3~r")
    chart.y_axis(hoverformat=".2f", rangemode="tozero")
    return chart


def _spread(view: RunView) -> Chart | None:
    name, against = "temperature", view.temperature
    if not against.count():
        name, against = "forecast load", view.rows["forecast"]
    against = against[view.rows["error"].notna()].dropna()
    if (count := min(25, len(against) // 8, against.nunique())) < 3:
        return None
    middle = against.groupby(pd.qcut(against, count, duplicates="drop")).transform("median")
    error = view.rows["error"].groupby(middle)
    edges = {"10th percentile": error.quantile(0.1), "90th percentile": error.quantile(0.9)}
    caption = "A mean away from zero shows where the model is too low (+) or too high (−)."
    chart = Chart(f"Error against {name}", caption)
    chart.band("10th to 90th percentile", pd.DataFrame(edges), 0.15)
    chart.line("Mean", error.mean(), MODEL)
    chart.x_axis(name, zeroline=False)
    chart.y_axis(_ERROR)
    return chart
