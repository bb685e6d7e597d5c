"""`auto` as a whole: its members, how it follows change, and what it stores."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import lagwise
from lagwise.config.loading import other_members
from lagwise.errors import InputError
from lagwise.forecasting.design_matrix import epochs
from lagwise.pipeline.chain import run_chain
from lagwise.report.figures import run_figures
from lagwise.tracking.entries import run_entry
from support.synthetic import QUICK, make_frame, make_series, quick_config
from support.trained import FAST, local, scaled, without

SERIES = make_series(step="3h", days=112)


def run(series=SERIES, *, fit=False, **settings):
    dated = {"backtest__test_start": "2021-03-29"} | FAST | settings
    return run_chain(series, quick_config(**dated), fit=fit)


def daily_errors(result):
    table = result.forecasts
    actual = result.series.frame["load"][table["time"]].to_numpy()
    return (table["forecast"] / actual - 1).abs().groupby(table["time"].dt.date).mean().to_numpy()


@pytest.mark.parametrize("factor", [0.1, 1.3, 1000])
def test_a_jump_in_level_is_followed_within_three_days_and_so_are_the_intervals(factor):
    result = run(scaled(SERIES, factor, "2021-04-07 12:00"))
    assert daily_errors(result)[12:].max() < 0.04
    last = result.forecasts.tail(80)
    assert 0.005 < ((last["q95"] - last["q05"]) / last["forecast"]).mean() < 0.1
    assert any("On 2021-04-07 the load jumped" in note for note in result.notes)


def test_when_working_days_turn_into_weekends_the_mix_beats_the_steady_member():
    frame = SERIES.frame.copy()
    times = frame.index.tz_convert(SERIES.timezone)
    depth = np.clip((times - local("2021-03-29")).days / 5, 0, 1)
    frame["load"] -= 150 * depth * (times.day_of_week < 5)
    changed = make_series(frame, step="3h")
    on_lags = ["steady", "drifting", "smoothed", "pooled", "latest", "like-day"]
    mixed, steady = (run(changed, model__members=own) for own in (on_lags, ["steady"]))
    assert mixed.metrics["mae"] < 0.97 * steady.metrics["mae"]
    weights = mixed.evaluation.weights["steady"]
    assert weights.iloc[-1] < weights.iloc[0] - 0.1
    # Until the change this load is just what `lagless` assumes, so it has much weight to lose.
    whole = run(changed)
    weights = whole.evaluation.weights["lagless"]
    assert weights.iloc[0] > 0.5 > 0.1 > weights.iloc[9:].max()
    assert daily_errors(whole)[9:].mean() < 0.97 * daily_errors(steady)[9:].mean()


def test_it_learns_daily_unless_told_to_learn_less_often():
    daily, weekly = (run(model__members="steady", backtest__refit=r) for r in (None, "7D"))
    same = np.isclose(daily.forecasts["forecast"], weekly.forecasts["forecast"], rtol=1e-9)
    assert same.reshape(-1, 8).all(axis=1)[:7].tolist() == [True, *[False] * 6]
    assert quick_config(model="ls-svm").refit == "28D"


def test_the_weights_are_logged_and_drawn():
    result = run()
    weights, entry = result.evaluation.weights, run_entry(result)
    assert " ".join(weights) == "steady drifting smoothed pooled lagless latest like-day"
    np.testing.assert_allclose(weights.sum(axis=1), np.ones(28))
    assert [value for _, value in entry.curves["weight/steady"]] == weights["steady"].tolist()
    assert entry.files["weights.csv"].startswith("issued,steady,")
    assert [trace.name for trace in run_figures(result)["weights"].data] == list(weights)


def test_a_model_and_a_recipe_file_can_be_members(tmp_path):
    recipe = {"features": {"inputs": ["temperature", "off"]}, "model": {"method": "ls-svm"}}
    (tmp_path / "mine.yaml").write_text(json.dumps(recipe))
    members = ["latest", "linear", str(tmp_path / "mine.yaml")]
    result = run(model__members=members, fit=True)
    weights = result.evaluation.weights
    assert list(weights) == ["latest", "linear", "mine"]
    assert weights["linear"].mean() > 0.3 > weights["latest"].mean()
    result.model.save(tmp_path / "model")
    at = result.forecasts["issued"].iloc[-1] + pd.Timedelta(days=1)
    ahead = make_series(step="3h", days=113)
    ahead.frame.loc[SERIES.frame.index] = SERIES.frame
    loaded = lagwise.load_model(tmp_path / "model", allow_pickle=True)
    assert loaded.forecast(ahead, at).equals(result.model.forecast(ahead, at))


def test_a_papers_recipe_keeps_its_methods_as_a_member_and_takes_the_projects_timing():
    config = quick_config(model__members=["steady", "svr-bo"], forecast__issue_time="10:00")
    [member] = other_members(config).values()
    assert (member.model.method, member.search.method, member.refit) == ("eps-svr", "gp", "7D")
    assert member.forecast == config.forecast


def test_a_member_named_by_its_class_loads_only_on_request(tmp_path):
    run(model__members=["steady", "sklearn.linear_model.Ridge"], fit=True).model.save(tmp_path)
    with pytest.raises(InputError, match="allow_pickle"):
        lagwise.load_model(tmp_path)
    assert len(lagwise.load_model(tmp_path, allow_pickle=True).spec.members) == 1
    meta = json.loads((tmp_path / "model.json").read_text())
    (tmp_path / "model.json").write_text(json.dumps(meta | {"pickles": False}))
    with pytest.raises(InputError, match="names a class"):
        lagwise.load_model(tmp_path)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"model__members": ["stedy"]}, "no member, recipe or model is named 'stedy'.*steady"),
        ({"model__members": ["latest", "latest"]}, "named twice"),
        ({"model__params__memory": 0}, "memory is 0"),
        ({"forecast__quantiles": [25]}, "25 is no level"),
    ],
)
def test_a_wrong_setting_gets_one_message(settings, message):
    with pytest.raises(InputError, match=message):
        run(**settings)


def test_settings_that_rule_members_out_leave_the_single_model_and_say_so():
    result = run(model__per_weekday=True)
    assert result.evaluation.weights.empty
    assert any("stands alone" in note for note in result.notes)


def test_members_work_beside_any_model():
    result = run(model={"method": "linear", "members": ["steady", "latest", "seasonal-naive"]})
    weights = result.evaluation.weights.mean()
    assert list(weights.index) == ["steady", "latest", "seasonal-naive", "linear"]
    assert weights[["steady", "linear"]].min() > 0.1 > weights[["latest", "seasonal-naive"]].max()
    assert result.metrics["mae"] < run(model="linear").metrics["mae"]


def test_a_single_models_explanation_follows_a_level_shift_since_its_fit():
    result = run(scaled(SERIES, 1000, "2021-04-07 12:00"), model__members=[])
    parts = result.evaluation.contributions.drop(columns="time")
    np.testing.assert_allclose(parts.sum(axis=1), result.forecasts["forecast"].tail(8))


def test_a_stored_model_needs_only_the_load_since_and_says_if_that_has_a_hole():
    model = run(without(SERIES, "load", "2021-04-01"), fit=True, model__params__max_rows=40).model

    def forecast(since):
        return model.issue(make_series(SERIES.frame[local(since) :], step="3h"), "2021-04-25")

    assert forecast("2021-04-01").table.equals(forecast("2021-01-04").table)
    assert not any("no load" in note for note in forecast("2021-04-01").notes)
    assert "no load from 2021-04-01 01:00 to 2021-04-05" in forecast("2021-04-05").notes[0]


@pytest.mark.parametrize("horizon", ["1D", "2D"])
def test_it_learns_from_weather_forecasts_as_issued_and_live_equals_the_backtest(horizon):
    times, truth = SERIES.frame.index, SERIES.frame["temperature"].to_numpy()
    midnight = times.tz_convert(SERIES.timezone).normalize().tz_convert("UTC")
    versions = [
        pd.DataFrame(
            {
                "issued": midnight + pd.Timedelta(hours=hours),
                "time": times,
                "temperature": truth + bias,
            }
        )
        for hours, bias in ((-30, 8.2), (-6, 8), (30, 0))
    ]
    versioned = replace(SERIES, vintages=pd.concat(versions, ignore_index=True))
    timing = {"forecast__horizon": horizon, "backtest__test_start": "2021-04-12"}
    tested = run(versioned, **timing)
    assert tested.metrics["mae"] < 1.15 * run(**timing).metrics["mae"]
    model = run(without(versioned, "load", "2021-04-15"), fit=True, **timing).model
    for at in tested.forecasts["issued"].unique()[[3, 9]]:
        live, expected = model.forecast(versioned, at), tested.forecasts.query("issued == @at")
        # A query that is not its own day's row is rounded by its place in the matrix.
        np.testing.assert_allclose(
            live[["forecast", "q95"]], expected[["forecast", "q95"]], rtol=1e-5
        )


def test_any_quantiles_come_in_order_and_hold_their_share():
    frame, levels = make_frame(step="3h", days=200), [0.975, 0.25, 0.1]
    settings = QUICK | {"search": "none", "forecast.quantiles": levels}
    result = lagwise.train(frame[["load"]], timezone="Europe/Berlin", settings=settings)
    names = ["q05", "q10", "q25", "q50", "q90", "q95", "q97_5"]
    for table in (result.forecasts, result.forecast()):
        assert list(table)[5:] == names
        assert (np.diff(table[names]) >= 0).all()
    below = result.forecasts["actual"] < result.forecasts["q25"]
    assert below.mean() == pytest.approx(0.25, abs=0.08)


@pytest.mark.parametrize("rows", [4, 40, 1500])
def test_each_day_has_one_epoch_whatever_other_days_are_asked_for(rows):
    days = np.arange(10, 3000)
    found = [epoch for epoch, inside in epochs(10, days, rows) for _ in days[inside]]
    assert len(found) == len(days)
    for day in (10, 11, 400, 2999):
        [(epoch, _)] = epochs(10, np.array([day]), rows)
        assert epoch == found[day - 10]
        assert min(day - 10, 0.75 * rows) <= day - epoch.oldest(rows) < rows
