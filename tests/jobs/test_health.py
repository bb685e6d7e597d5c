from functools import cache

import numpy as np
import pandas as pd
import pytest

from lagwise.jobs.health import check_health
from lagwise.store.forecasts import ForecastStore
from support.synthetic import make_series, quick_config
from support.trained import local, model_until, scaled, without

SERIES = without(make_series(), "load", "2021-03-27")


@cache
def week():
    days = (f"2021-03-{day}" for day in range(20, 27))
    table = pd.concat(model_until("2021-03-10").forecast(SERIES, day) for day in days)
    return table.assign(kind="live", model_version="1", fallback="")


def health(folder, table, series=SERIES, now="2021-03-27 01:00"):
    store = ForecastStore(folder)
    if table is not None:
        store.put(table)
    return check_health(series, store, model_until("2021-03-10"), quick_config(), local(now))


def test_sound_forecasts_are_scored_against_the_measured_load(tmp_path):
    result = health(tmp_path, week())
    actual = SERIES.frame["load"].reindex(week()["time"]).to_numpy()
    errors = actual - week()["forecast"].to_numpy()
    inside = (week()["q05"] <= actual) & (actual <= week()["q95"])
    assert result.scores["mae"] == pytest.approx(np.abs(errors).mean())
    assert result.scores["tracking_signal"] == pytest.approx(errors.sum() / np.abs(errors).sum())
    assert result.scores["coverage_90"] == pytest.approx(100 * inside.mean())
    assert (result.scores["forecasts"], result.drift, result.stale) == (7, (), None)


def test_a_shift_in_the_load_is_drift_on_every_count(tmp_path):
    result = health(tmp_path, week(), scaled(SERIES, 1.15, "2021-03-20"))
    assert len(result.drift) == 3
    assert "too low" in result.drift[1]


def test_a_meter_spike_is_not_drift(tmp_path):
    assert not health(
        tmp_path, week(), scaled(SERIES, 90, "2021-03-22 10:00", "2021-03-22 11:00")
    ).drift


@pytest.mark.parametrize(
    ("change", "forecasts"), [({"fallback": "last-week"}, 7), ({"kind": "hindsight"}, 0)]
)
def test_a_fallback_shows_no_drift_and_hindsight_is_not_scored(tmp_path, change, forecasts):
    result = health(tmp_path, week().assign(**change), scaled(SERIES, 1.15, "2021-03-20"))
    assert (result.scores["forecasts"], result.drift) == (forecasts, ())


def test_one_bad_day_is_too_little_to_judge(tmp_path):
    assert not health(tmp_path, week().tail(24), scaled(SERIES, 1.15, "2021-03-26")).drift


def test_load_that_has_stopped_is_stale(tmp_path):
    result = health(tmp_path, None, now="2021-03-30")
    assert result.stale == "The last load is from 2021-03-26 23:00."
    assert result.scores["hours_overdue"] == 71
