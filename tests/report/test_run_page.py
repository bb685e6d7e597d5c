import csv
import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from lagwise.pipeline.chain import run_chain
from lagwise.report.export import write_files
from lagwise.report.files import pack
from lagwise.report.inputs import lag_ranges
from support.pages import ODD, PLAIN, Page, odd_run, rescored
from support.synthetic import make_frame, make_series, quick_config


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("out")
    write_files(pack(odd_run()).by_name(), folder)
    return folder


@pytest.fixture(scope="module")
def page(out):
    return Page((out / "report.html").read_text(encoding="utf-8"))


def test_the_files_hold_the_run(out):
    run = odd_run()
    forecasts = pd.read_csv(out / "forecasts.csv")
    assert list(forecasts) == list(run.forecasts)
    np.testing.assert_allclose(forecasts["forecast"], run.forecasts["forecast"])
    assert {"2021-10-31T02:00:00+02:00", "2021-10-31T02:00:00+01:00"} <= set(forecasts["time"])
    assert json.loads((out / "metrics.json").read_bytes()) == {ODD: run.metrics}
    assert json.loads((out / "lags.json").read_bytes())[ODD]["lags"] == run.lags
    assert sorted(run.lags) == [24, 168]


def test_names_stay_text_in_a_spreadsheet(out):
    with (out / "cleaning.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 21
    assert {row[key] for row in rows for key in ("series", "column")} == {f"'{ODD}"}


def test_names_stay_text_in_the_page(page):
    assert ODD in page.text
    assert "odd" not in page.values("id")
    assert page.values("id").count("plotly-gzip") == 1
    assert "<b " not in json.dumps(page.figures)


def test_the_page_is_small_and_refers_to_no_other_file(out, page):
    assert page.values("src") + page.values("href") == ["data:,"]
    assert (out / "report.html").stat().st_size < 2_500_000


def test_the_verdict_comes_first_and_every_part_follows(page):
    assert next(attrs["id"] for tag, attrs in page.tags if tag == "section") == "verdict"
    assert set(page.figures) == set(page.values("data-chart"))
    assert set(page.figures) >= {
        "forecast", "error_by_slot", "error_by_weekday", "error_by_month", "error_by_day_type",
        "error_by_lead", "tracking_signal", "residuals", "worst_day_1", "cleaning", "search",
        "contributions",
    }  # fmt: skip
    metrics = odd_run().metrics
    for fact in (
        f"off by {metrics['mape']:.2f}%",
        f"{metrics['coverage_90']:.1f}%",
        "Pinball loss",
        "perfect forecast",
        "1 impossible reading and 20 missing readings were left out",
        "same time last week",
        "weekday ×7",
        odd_run().series.fingerprint(),
    ):
        assert fact in page.text
    assert "against cleaned load" not in page.text


def test_scores_on_cleaned_load_are_named_so():
    run = rescored(odd_run(), cleaned=lambda table: table["actual"] * 1.01)
    mape = run.metrics["against_cleaned_load"]["mape"]
    assert f"against cleaned load (not what was measured) {mape:.2f}%" in Page(pack(run).page).text


def test_a_run_without_intervals_says_so():
    run = rescored(odd_run(), **dict.fromkeys(["q05", "q10", "q50", "q90", "q95"], np.nan))
    page = Page(pack(run).page)
    assert "There are no intervals" in page.text
    assert [trace["name"] for trace in page.figures["forecast"]["data"]] == ["Forecast", "Actual"]


def monthly():
    times = pd.date_range("2005-01-01", periods=120, freq="MS", tz="UTC", unit="us", name="time")
    load = (
        500 + 80 * np.cos(np.arange(120) * np.pi / 6) + np.random.default_rng(0).normal(0, 9, 120)
    )
    return make_series(pd.DataFrame({"load": load}, times), step="1M", zone="UTC")


NAIVE = {"model__method": "seasonal-naive"}
SHAPES = {
    "five minutes, an hour ahead": (
        lambda: make_series(start="2021-02-22", days=36, step="5min"),
        NAIVE | {"forecast__horizon": "1h", "backtest__test_start": "2021-03-28"},
        ["47 forecasts of 1 hour, issued every hour", "no inputs to select", "No search ran"],
        "contributions",
    ),
    "a week ahead, no temperature": (
        lambda: make_series(make_frame()[["load"]]),
        NAIVE | {"forecast__horizon": "7D"},
        ["Forecasts overlap", "on the latest known day", "against 503 measured", "forecast load"],
        "cleaning",
    ),
    "a single day": (
        make_series,
        NAIVE | {"backtest__test_start": "2021-03-28"},
        ["28 Mar 2021 · 1 forecast of 1 day", "against 23 measured"],
        "error_by_weekday",
    ),
    "monthly": (
        monthly,
        PLAIN | {"features__lags": [1, 12], "features__inputs": [], "forecast__horizon": "1M"},
        ["The worst months", "same month last year", "The previous month", "added to the base"],
        "error_by_slot",
    ),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_other_steps_and_horizons(shape):
    series, settings, facts, absent = SHAPES[shape]
    page = Page(pack(run_chain(series(), quick_config(search__method="none", **settings))).page)
    for fact in facts:
        assert fact in page.text
    assert absent not in page.figures
    assert not re.search(r"\b(nan|inf|NaT)\b", page.text)


def test_thousands_of_lags_stay_readable():
    names = tuple(f"lag_{lag}" for lag in [*range(1, 3001), 8760])
    lags = {"lag": [*range(1, 3001), 8760], "rank": [1] * 200 + [None] * 2801}
    ranking = odd_run().lag_ranking.iloc[[0] * 3001].assign(**lags).astype({"rank": "Int64"})
    selection = replace(odd_run().selection, inputs=names, ranking=ranking)
    page = Page(pack(replace(odd_run(), selection=selection)).page)
    assert "1–3000, 8760" in page.text and "3,001 candidates, 200 of them" in page.text
    assert len(page.figures["lag_scores"]["data"][0]["y"]) == 200
    assert len(page.text) < 15_000


def test_lag_ranges():
    assert lag_ranges([48, 2, 1, 3, 336, 335]) == "1–3, 48, 335–336"
    assert lag_ranges(list(range(2, 2001, 2))).endswith("118, …, 2000")
