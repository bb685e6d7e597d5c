"""Charts of the load itself: the forecasts, the worst days and cleaning."""

import pandas as pd

from lagwise.report import charts, words
from lagwise.report.charts import ACTUAL, ALERT, MODEL, NAIVE, Chart, Trace, chart
from lagwise.report.scored import Scored
from lagwise.series import LOAD

MAX_POINTS = 40_000
"""More than a year of quarter hours. Past this a browser becomes slow."""
_MAX_MARKERS = 3_000
_BANDS = (("90% interval", "q05", "q95", 0.11), ("80% interval", "q10", "q90", 0.22))


def forecast(scored: Scored) -> Chart:
    """Forecast and actual over the test period, opened on a typical part of it."""
    rows = scored.line.tail(MAX_POINTS)
    caption = f"Times are on the clock of {scored.run.series.timezone}."
    if scored.overlapping:
        caption += " Forecasts overlap; each time shows the one issued longest before it."
    if len(rows) < len(scored.line):
        caption += f" Only the last {MAX_POINTS:,} steps are drawn; forecasts.csv has them all."
    x = charts.time_axis(scored.step) | {"fixedrange": False}
    days = 14 if scored.step.minutes >= 30 else 7
    if scored.step.unit == "minute" and (start := _typical(scored, rows, days)) is not None:
        x["range"] = [str(start), str(start + pd.Timedelta(days=days))]
        caption = f"It opens on days of typical error. {caption}"
    y = {"title": scored.load_label, "hoverformat": ",.5~r"}
    return chart(
        "Forecast and actual", caption, _banded(rows), x=x, y=y, height=370, dragmode="zoom"
    )


def _typical(scored: Scored, rows: pd.DataFrame, days: int) -> pd.Timestamp | None:
    """The first of the `days` days whose error is nearest that of the whole test."""
    daily = scored.daily.loc[rows["day"].iloc[0] :, "forecast"].asfreq("D")
    distance = (daily.rolling(days, min_periods=days // 2).mean() - daily.mean()).abs()
    distance = distance.iloc[days - 1 :].dropna()
    return distance.idxmin() - pd.Timedelta(days=days - 1) if len(distance) > 1 else None


def worst_days(scored: Scored) -> dict[str, Chart]:
    """The four worst days, hour by hour."""
    if scored.step.unit != "minute":
        return {}
    found = {}
    for rank, (day, error) in enumerate(scored.worst["forecast"].head(4).items(), 1):
        found[f"worst_day_{rank}"] = chart(
            f"{day.day_name()} {words.date(day)}",
            f"{scored.measure.upper()} {scored.amount(error)}",
            _banded(scored.line[scored.line["day"] == day]),
            x=charts.time_axis(scored.step) | {"tickformat": "%H:%M", "nticks": 4, "tickangle": 0},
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


def cleaning(scored: Scored) -> Chart | None:
    """The changed readings over the whole history."""
    series, changes = scored.run.series, scored.run.changes
    changes = changes[changes["column"] == scored.load_label]
    if changes.empty:
        return None
    caption = "A filled or replaced value is never taken as a measurement."
    if len(changes) > _MAX_MARKERS:
        every = -(-len(changes) // _MAX_MARKERS)
        changes, caption = changes.iloc[::every], f"{caption} One change in {every} is drawn."
    load = series.frame[LOAD].drop(scored.run.problem.cleaned.faults.index)
    days = load.index.tz_convert(series.timezone).tz_localize(None).normalize()
    means = load.groupby(days).mean()
    name = "Daily mean" if scored.step.unit == "minute" else "Load"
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
        x=charts.time_axis(scored.step),
        y={"title": scored.load_label},
        hovermode="closest",
    )
