"""A run's charts by name, and as Plotly figures for MLflow or a notebook."""

from collections.abc import Mapping

import pandas as pd
import plotly.graph_objects as go

from lagwise.pipeline.run import SeriesRun
from lagwise.report import (
    contribution_charts,
    error_charts,
    load_charts,
    model_charts,
    residual_charts,
)
from lagwise.report.charts import Chart, label
from lagwise.report.scored import Scored


def chart_sections(scored: Scored) -> dict[str, dict[str, Chart]]:
    """The charts that apply to this run, by the report's section and by name."""
    sections: dict[str, Mapping[str, Chart | None]] = {
        "forecasts": {
            "forecast": load_charts.forecast(scored),
            "error_over_time": error_charts.over_time(scored),
        },
        "errors": error_charts.breakdowns(scored),
        "residuals": residual_charts.residuals(scored),
        "worst": load_charts.worst_days(scored),
        "cleaning": {"cleaning": load_charts.cleaning(scored)},
        "selection": model_charts.selection(scored.run),
        "members": {"weights": model_charts.weights(scored.run)},
        "explanation": contribution_charts.explanation(scored),
        "search": {"search": model_charts.search(scored.run)},
    }
    return {
        section: {name: chart for name, chart in charts.items() if chart}
        for section, charts in sections.items()
    }


def run_figures(run: SeriesRun) -> dict[str, go.Figure]:
    """Every chart of the run's report, by name.

    Args:
        run: From `lagwise.backtest` or `lagwise.train`.

    >>> type(run_figures(lagwise.backtest(load, **quick))["error_by_slot"]).__name__
    'Figure'
    """
    sections = chart_sections(Scored(run)).values()
    return {name: _figure(chart) for charts in sections for name, chart in charts.items()}


def convergence_figure(trials: Mapping[str, pd.DataFrame]) -> go.Figure | None:
    """Each entry's best error so far; None if none searched.

    Args:
        trials: By entry, its run's `tuning.trials`.

    >>> convergence_figure({"tpe": lagwise.backtest(load, **quick).tuning.trials}).data[0].name
    'tpe'
    """
    chart = model_charts.convergence(trials)
    return _figure(chart) if chart else None


def _figure(chart: Chart) -> go.Figure:
    alone = {
        "title": {"text": label(chart.title), "x": 0, "xref": "paper", "y": 0.97},
        "height": chart.layout["height"] + 120,
        "margin": {"l": 16, "r": 24, "t": 80, "b": 16},
        "template": {},
    }
    # Checking every value would take seconds on a year of forecasts; a test checks them once.
    return go.Figure({"data": chart.data, "layout": chart.layout | alone}, _validate=False)
