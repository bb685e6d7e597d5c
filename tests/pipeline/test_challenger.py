from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from lagwise.pipeline.chain import run_chain
from lagwise.pipeline.challenger import holdout_config, judge, record_to_keep
from lagwise.pipeline.run import fit_model
from support.synthetic import make_series, quick_config
from support.trained import FAST, model_until, without

SERIES = without(make_series(), "load", "2021-03-27 09:00")


def challenger(series=SERIES, **settings):
    return run_chain(series, holdout_config(quick_config(**FAST | settings), series))


@pytest.mark.parametrize(("settings", "fits"), [({}, 14), ({"model__members": []}, 1)])
def test_the_holdout_is_the_last_two_whole_weeks_and_a_single_model_is_fitted_once(settings, fits):
    run = challenger(backtest__test_end="2021-03-01", backtest__refit="1D", **settings)
    assert len(run.problem.timeline.blocks) == fits
    assert f"{run.forecasts['time'].min():%m-%d %H}" == "03-13 00"
    assert f"{run.forecasts['time'].max():%m-%d %H}" == "03-26 23"


def test_a_champion_that_has_not_seen_the_holdout_competes_as_it_is():
    champion, run = model_until("2021-03-10"), challenger(model__params__C=20)
    decision = judge(run, champion, SERIES)
    live = pd.concat(champion.forecast(SERIES, at) for at in run.forecasts["issued"].unique())
    errors = run.forecasts["actual"].to_numpy() - live["forecast"].to_numpy()
    assert decision.champion == pytest.approx(np.abs(errors).mean())
    assert decision.challenger == pytest.approx(run.metrics["mae"])
    assert decision.naive == pytest.approx(run.metrics["baselines"]["last_week"]["mae"])


@pytest.mark.parametrize("settings", [{}, {"search__trials": 3}], ids=["known tie", "refitted"])
def test_a_champion_that_has_seen_the_holdout_gains_nothing_by_it(settings):
    decision = judge(challenger(**settings), model_until("2021-03-26"), SERIES)
    assert decision.promote
    assert decision.champion == pytest.approx(decision.challenger)
    assert decision.refit == ("only a refit" in decision.reason) == (not settings)


def test_a_model_forecasts_the_same_without_the_members_forecasts_that_it_drops(monkeypatch):
    for module in ("forecasting.weights", "pipeline.challenger"):
        monkeypatch.setattr(f"lagwise.{module}.WINDOW", 3)
    run = challenger()
    whole = fit_model(run.problem.cleaned, run.tuning.spec, run.evaluation.record)
    small = replace(whole, record=record_to_keep(run, whole.record))
    assert np.isnan(small.record.members).sum() > np.isnan(whole.record.members).sum()
    for at in ("2021-03-13", "2021-03-27"):
        pd.testing.assert_frame_equal(
            small.forecast(SERIES, at), whole.forecast(SERIES, at), check_exact=True
        )


def test_a_worse_design_is_refused_unless_it_is_within_the_tolerance():
    blind = {"features__inputs": ["weekday_is_*"], "features__always": []}
    decision = judge(challenger(**blind), model_until("2021-03-26"), SERIES)
    assert not decision.promote
    assert decision.challenger > decision.champion
    lenient = challenger(**blind, operations__retrain__tolerance=1000)
    assert judge(lenient, model_until("2021-03-26"), SERIES).promote


def test_a_challenger_that_loses_to_the_naive_forecast_is_refused_even_without_a_rival():
    weekly = make_series()
    weekly.frame["load"] = np.resize(weekly.frame["load"].to_numpy()[:168], len(weekly.frame))
    lagless = {"features__lags": ["1D"], "features__inputs": [], "model__members": []}
    decision = judge(challenger(without(weekly, "load", "2021-03-27"), **lagless), None, weekly)
    assert not decision.promote
    assert "naive forecast, the same as last week" in decision.reason


def test_after_a_correction_the_champion_must_win_clearly():
    run = challenger(model__params__C=30)
    champion = model_until("2021-03-26")
    plain, corrected = (judge(run, champion, SERIES, corrected=flag) for flag in (False, True))
    assert 1 < plain.challenger / plain.champion < 1.05
    assert (plain.promote, corrected.promote) == (False, True)


def test_the_same_design_on_a_spoilt_history_is_refused():
    spoilt = without(SERIES, "load", "2021-03-27 09:00")
    weather = spoilt.frame["temperature"]
    spoilt.frame["temperature"] = weather.where(weather.index >= "2021-03-05", 20 - weather)
    assert not judge(challenger(spoilt), model_until("2021-03-26"), SERIES).promote


def test_a_champion_for_another_job_gives_way():
    decision = judge(challenger(forecast__issue_time="10:00"), model_until("2021-03-26"), SERIES)
    assert decision.promote
    assert decision.champion is None
