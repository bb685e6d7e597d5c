from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

from lagwise.evaluation.metrics import wape
from lagwise.operations.monitoring import check_health, health_table
from lagwise.report.tables import score_cells
from lagwise.report.words import UNDEFINED
from lagwise.store.forecasts import ForecastStore
from support.synthetic import make_series, quick_config
from support.trained import local, model_until, scaled, without

SERIES = without(make_series(), "load", "2021-03-27")


@cache
def week():
    days = (f"2021-03-{day}" for day in range(20, 27))
    table = pd.concat(model_until("2021-03-10").forecast(SERIES, day) for day in days)
    return table.assign(kind="live", model_version="1", fallback="", warnings="")


def health(folder, table, series=SERIES, now="2021-03-27 01:00"):
    store = ForecastStore(folder)
    if table is not None:
        store.put(table)
    record = model_until("2021-03-10").record
    usual = wape(record.actual.ravel(), record.forecast.ravel())
    return check_health(series, store, usual, quick_config(), local(now))


def test_sound_forecasts_are_scored_against_the_measured_load(tmp_path):
    result = health(tmp_path, week())
    actual = SERIES.frame["load"].reindex(week()["time"]).to_numpy()
    errors = actual - week()["forecast"].to_numpy()
    inside = (week()["q05"] <= actual) & (actual <= week()["q95"])
    assert result.scores["mae"] == pytest.approx(np.abs(errors).mean())
    assert result.scores["tracking_signal"] == pytest.approx(errors.sum() / np.abs(errors).sum())
    assert result.scores["coverage_90"] == pytest.approx(100 * inside.mean())
    assert (result.scores["forecasts"], result.scores["left_out"], result.state) == (7, 0, "sound")


def test_a_shift_in_the_load_is_drift_on_every_count(tmp_path):
    result = health(tmp_path, week(), scaled(SERIES, 1.15, "2021-03-20"))
    assert result.state == "drift"
    assert all(sign in result.findings["drift"] for sign in ("times what", "too low", "interval"))


def test_a_load_that_crosses_zero_is_shown_without_percentages(tmp_path):
    load = SERIES.frame["load"]
    net = replace(SERIES, frame=SERIES.frame.assign(load=load - load.median()))
    plain, crossing = health(tmp_path, week()), health(tmp_path, None, net)
    assert score_cells(plain.scores, plain.mape_fault)[0].endswith("%")
    assert score_cells(crossing.scores, crossing.mape_fault)[0] == UNDEFINED
    assert [(day.mape, day.mae > 0) for day in crossing.days] == [(None, True)] * 7
    assert crossing.scores["mape"] > 100


def test_a_meter_spike_is_not_drift_and_is_counted_as_left_out(tmp_path):
    result = health(tmp_path, week(), scaled(SERIES, 90, "2021-03-22 10:00", "2021-03-22 11:00"))
    assert (result.state, result.scores["left_out"]) == ("sound", pytest.approx(100 / 168))


@pytest.mark.parametrize(
    ("change", "forecasts", "state"),
    [
        ({"fallback": "last-week"}, 7, "fallbacks, not judged"),
        ({"warnings": "meter-fault"}, 7, "warnings, not judged"),
        ({"warnings": "large-errors"}, 7, "drift, warnings"),
        ({"kind": "hindsight"}, 0, "not judged"),
    ],
)
def test_only_the_models_own_errors_are_judged_and_marks_are_findings(
    tmp_path, change, forecasts, state
):
    result = health(tmp_path, week().assign(**change), scaled(SERIES, 1.15, "2021-03-20"))
    assert (result.scores["forecasts"], result.state) == (forecasts, state)


def test_a_mark_counts_before_its_load_has_come(tmp_path):
    table = week().assign(warnings=np.repeat([""] * 6 + ["wrong-weather"], 24))
    result = health(tmp_path, table, without(SERIES, "load", "2021-03-26"), "2021-03-26 01:00")
    assert result.findings == {
        "warnings": "1 of 7 forecasts went out with a warning: 1 wrong-weather."
    }


def test_one_bad_day_is_too_little_to_judge(tmp_path):
    result = health(tmp_path, week().tail(24), scaled(SERIES, 1.15, "2021-03-26"))
    assert result.state == "not judged"


@pytest.mark.parametrize(("until", "advised"), [("2021-03-24 15:00", True), ("2021-03-19", False)])
def test_load_that_is_always_late_suggests_the_delay_but_load_that_stopped_does_not(
    tmp_path, until, advised
):
    table, late = week().assign(fallback="late-load"), without(SERIES, "load", until)
    found = health(tmp_path, table, late, "2021-03-26 01:00").findings["fallbacks"]
    assert ("forecast.delay: 33h" in found) == ("forecast.delay" in found) == advised


def test_load_that_has_stopped_is_stale(tmp_path):
    result = health(tmp_path, None, now="2021-03-30")
    assert result.findings["stale"] == "The last load is from 2021-03-26 23:00."
    assert result.scores["hours_overdue"] == 71


def test_the_table_has_its_scores_also_where_nothing_was_scored(tmp_path):
    table = health_table([health(tmp_path, None)])
    assert table[["mape", "coverage_90", "error_ratio"]].isna().all(axis=None)
