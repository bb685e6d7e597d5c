"""What `lagwise forecast` prints: the page's figures, curve and words."""

from uniplot import plot_to_string

from lagwise.cli.console import heading, out, say, show_table
from lagwise.errors import attempt
from lagwise.jobs.forecast import Forecasts
from lagwise.report.forecast_page import Difference, figures, forecast_plot, key_figures
from lagwise.report.forecast_view import ForecastView, alerts
from lagwise.report.overview_page import headline
from lagwise.report.svg import Plot
from lagwise.report.tables import overview_table, source_of

MAX_NAMED = 10


def show_forecasts(day: Forecasts) -> None:
    if len(day.tables) > 1:
        _show_many(day)
    elif day.tables:
        first, source = day.table.iloc[0], source_of(day.table)
        heading(f"{first['series']}, issued {first['issued']:%Y-%m-%d %H:%M %Z}, {source}")
        if attempt(_show_one, day):  # It is delivered, so a fault in the drawing must not fail it.
            say(day.table[["time", "forecast", "q05", "q95"]].to_string(index=False))


def _show_one(day: Forecasts) -> None:
    [view] = day.pages.views.values()
    show_table(*(table := figures(view, earlier=False)))
    if (more := len(view.table) - len(table.rows)) > 0:
        say(f"... and {more:,} more rows. --out DIR writes them all.")
    show_key_figures(view)


def show_key_figures(view: ForecastView, title: str = "") -> None:
    """What a forecast's page opens with."""
    heading(title + view.period)
    for alert in alerts(view):
        say(alert.headline, style="bold yellow")
    show_curve(forecast_plot(view))
    say()
    for name, value, gloss in key_figures(view):
        say(f"{name:<13}{value} {gloss}".rstrip())
    if view.explanation:
        say(Difference(view, view.explanation.rows).headline)
        if source := view.explanation.source:
            say(f"Weather data by {source['name']}, {source['licence']}.", style="dim")


def show_curve(plot: Plot) -> None:
    """Draw a forecast, and the two curves that follow it in `plot`."""
    curves = [curve for curve in plot.drawn if curve.upper is None][:3][::-1]
    drawing = plot_to_string(
        [curve.values for curve in curves],
        [plot.times.tz_localize(None).to_numpy()] * len(curves),
        legend_labels=[curve.name for curve in curves],
        character_set="ascii",
        force_ascii_characters=list("·○●")[-len(curves) :],
        color=False,
        height=12,
        width=max(12, min(out.width - 14, 96, max(48, len(plot.times)))),
        y_gridlines=[],
    )
    say(drawing)


def _show_many(day: Forecasts) -> None:
    heading(f"Forecasts for {len(day.tables):,} series")
    order = dict.fromkeys([*day.pages.views, *day.tables])
    show_table(*overview_table({name: day.tables[name] for name in order}), left=3)
    if rows := day.pages.rows:
        heading(headline(rows))
        for row in [row for row in rows if row.reasons][:MAX_NAMED]:
            say(f"  {row.name}: {'. '.join(row.reasons).removeprefix(f'{row.name}: ')}")
