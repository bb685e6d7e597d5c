"""A run's charts by name, and as Plotly figures for MLflow or a notebook."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import pandas as pd

from lagwise.pipeline.run import SeriesRun
from lagwise.report import backtest_charts, model_charts
from lagwise.report.charts import Chart, label
from lagwise.report.run_view import RunView

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


def chart_sections(view: RunView) -> dict[str, dict[str, Chart]]:
    """The charts that apply to this run, by the report's section and by name."""
    sections: dict[str, Mapping[str, Chart | None]] = {
        "forecasts": {
            "forecast": backtest_charts.forecast(view),
            "error_over_time": backtest_charts.over_time(view),
        },
        "errors": backtest_charts.breakdowns(view),
        "residuals": backtest_charts.residuals(view),
        "worst": backtest_charts.worst_days(view),
        "cleaning": {"cleaning": backtest_charts.cleaning(view)},
        "selection": model_charts.selection(view.run),
        "members": {"weights": model_charts.weights(view.run)},
        "explanation": model_charts.explanation(view),
        "search": {
            "search": model_charts.search(view.run),
            "search_importance": model_charts.importance(view.run),
        },
    }
    return {
        section: {name: chart for name, chart in charts.items() if chart}
        for section, charts in sections.items()
    }


def run_figures(run: SeriesRun) -> dict[str, "Figure"]:
    """Every chart of the run's report, by name.

    Args:
        run: From `lagwise.backtest` or `lagwise.train`.

    >>> type(run_figures(lagwise.backtest(load, **quick))["error_by_slot"]).__name__
    'Figure'
    """
    sections = chart_sections(RunView(run)).values()
    return {name: _figure(chart) for charts in sections for name, chart in charts.items()}


def convergence_figure(trials: Mapping[str, pd.DataFrame]) -> "Figure | None":
    """Each entry's best error so far; None if none searched.

    Args:
        trials: By entry, its run's `tuning.trials`.

    >>> convergence_figure({"tpe": lagwise.backtest(load, **quick).tuning.trials}).data[0].name
    'tpe'
    """
    chart = model_charts.convergence(trials)
    return _figure(chart) if chart else None


def _figure(chart: Chart) -> "Figure":
    from plotly.graph_objects import Figure  # The pages do without it.

    alone = {
        "title": {"text": label(chart.title), "x": 0, "xref": "paper", "y": 0.97},
        "height": chart.layout["height"] + 120,
        "margin": {"l": 16, "r": 24, "t": 80, "b": 16},
        "template": {},
    }
    # Checking every value would take seconds on a year of forecasts; a test checks them once.
    return Figure({"data": chart.data, "layout": chart.layout | alone}, _validate=False)
