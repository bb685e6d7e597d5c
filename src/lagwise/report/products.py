"""The section of a forecast's page that shows the project's products together."""

from collections.abc import Mapping
from itertools import cycle

import pandas as pd

from lagwise.clock.grid import minutes_of
from lagwise.forecasting.adjusted import as_delivered
from lagwise.forecasting.quality import split
from lagwise.report import words
from lagwise.report.charts import MODEL, PALETTE
from lagwise.report.forecast_view import ForecastView
from lagwise.report.page import render
from lagwise.report.svg import Curve, Plot
from lagwise.report.tables import Table
from lagwise.store.forecast_rows import newest
from lagwise.store.forecasts import ForecastStore


def with_products(page: str, views: Mapping[str, ForecastView]) -> str:
    """`page`, ending with each product's last forecast of the series in `views`."""
    first = next(iter(views.values()))
    if len(first.config.products) < 2:
        return page
    curves = [Curve(first.config.product, first.table["forecast"], MODEL, 2.6)]
    rows, colours = [], cycle(PALETTE[1:])
    for own in first.config.each_product():
        store = ForecastStore.of(own)
        rows.append([own.product, *_cells(store.newest(views, tolerant=True), first)])
        if own.product != first.config.product and len(views) == 1:
            reach = pd.Timedelta(minutes=1.1 * minutes_of(own.forecast.horizon, first.step))
            span = {"first": first.times[0] - reach, "last": first.times[-1]}
            sent = as_delivered(newest(store.read(first.name, **span, tolerant=True), ["time"]))
            values = sent.set_index("time")["forecast"].reindex(first.times)
            curves.append(Curve(own.product, values, next(colours)))
    table = Table(["Product", "Last issued", "For", "Fallbacks and warnings"], rows)
    section = render("products.html.j2", table=table, plot=Plot(first.times, first.step, curves))
    return page.replace("</main>", f"{section}\n</main>", 1)


def _cells(rows: pd.DataFrame, view: ForecastView) -> list[str]:
    if rows.empty:
        return ["never", "", ""]
    times = rows["issued"].max(), rows["time"].min(), rows["time"].max()
    local = (time.tz_convert(view.times.tz) for time in times)
    issued, start, end = (f"{words.day(time)} {time:%H:%M}" for time in local)
    marks = {mark for text in {*rows["fallback"], *rows["warnings"]} for mark in split(text)}
    return [issued, f"{start} to {end}", ", ".join(sorted(marks)) or "none"]
