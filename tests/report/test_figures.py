from dataclasses import replace

import numpy as np
import pandas as pd
import plotly.graph_objects as go
import pytest

from lagwise.report.backtest_charts import autocorrelation
from lagwise.report.figures import convergence_figure, run_figures
from support.pages import ODD, odd_run


@pytest.fixture(scope="module")
def figures():
    diagnostics = {
        "error_by_inputs": pd.DataFrame({"inputs": [1, 2, 4], "error": [9.0, 5.0, 6.0]}),
        "picks_2": pd.DataFrame({"input": ["lag_168", ODD], "picks": [30, 2]}),
        "stations": pd.DataFrame({"station": ["7", ODD, "9"], "error": [3.0, 2.0, np.nan]}),
    }
    run = odd_run()
    return run_figures(replace(run, selection=replace(run.selection, diagnostics=diagnostics)))


def trace(figure, name):
    return next(each for each in figure.to_dict()["data"] if each.get("name") == name)


def test_plotly_accepts_every_figure(figures):
    for figure in figures.values():
        assert go.Figure(figure.to_dict()).layout.title.text


@pytest.mark.parametrize(
    ("name", "key"),
    [("error_by_slot", "hour"), ("error_by_weekday", "day_of_week"), ("error_by_month", "month")],
)
def test_errors_are_grouped_by_the_local_clock(figures, name, key):
    groups = {}
    for row in odd_run().forecasts.dropna(subset="actual").itertuples():
        groups.setdefault(getattr(row.time, key), []).append(abs(1 - row.forecast / row.actual))
    expected = [100 * np.mean(groups[group]) for group in sorted(groups)]
    np.testing.assert_allclose(trace(figures[name], "Model")["y"], expected, rtol=1e-3)


def test_the_repeated_hour_is_drawn_twice_and_time_never_runs_back(figures):
    x = list(trace(figures["forecast"], "Actual")["x"])
    assert x == sorted(x)
    assert sum(time.startswith("2021-10-31") for time in x) == 25


def test_the_tracking_signal_ends_at_the_metric(figures):
    last = trace(figures["tracking_signal"], "Since the start")["y"][-1]
    assert last == pytest.approx(odd_run().metrics["tracking_signal"], abs=1e-4)


def test_the_contributions_add_up_to_the_forecast(figures):
    added = np.sum([each["y"] for each in figures["contributions"].to_dict()["data"]], axis=0)
    total = added + trace(figures["last_forecast"], "Base")["y"]
    np.testing.assert_allclose(total, odd_run().forecasts["forecast"].tail(24), atol=0.2)


def test_selector_diagnostics(figures):
    assert list(trace(figures["error_by_inputs"], "Chosen")["x"]) == [2]
    assert figures["picks_2"].layout.yaxis.ticktext[0] == "same time last week"
    assert list(figures["stations"].data[0].x) == [2, 3]
    assert "<b " not in figures["stations"].to_json().encode().decode("unicode_escape")


def test_autocorrelation_equals_the_plain_sums():
    errors = np.random.default_rng(0).normal(size=200).cumsum()
    centred = errors - errors.mean()
    expected = [centred[lag:] @ centred[:-lag] / (centred @ centred) for lag in range(1, 41)]
    np.testing.assert_allclose(autocorrelation(errors, 40), expected, atol=1e-12)


def test_convergence_passes_over_failed_trials_and_entries_without_a_search():
    trials = pd.DataFrame({"number": range(5), "value": [np.nan, 5, 7, np.nan, 3]})
    figure = convergence_figure({"pso": trials, "naive": pd.DataFrame()})
    assert [(each.name, list(each.y)) for each in figure.data] == [("pso", [None, 5, 5, 5, 3])]
    assert convergence_figure({"naive": pd.DataFrame()}) is None
