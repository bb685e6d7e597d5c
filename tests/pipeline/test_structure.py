from functools import cache

import numpy as np
import pandas as pd
import pytest

import lagwise
from lagwise.config.search import Range
from lagwise.evaluation.validation import Score
from lagwise.pipeline.chain import choose_spec, run_chain
from lagwise.pipeline.structure import Part, adopt
from lagwise.report.figures import run_figures
from lagwise.report.files import pack
from lagwise.tracking.entries import run_entry
from support.pages import Page
from support.synthetic import make_frame, make_series, quick_config
from support.trained import without


def sunny(late):
    """Solar panels behind the meter, and an irradiance whose clock is `late` hours behind."""
    frame, random = make_frame(days=63), np.random.default_rng(2)
    hours = np.arange(len(frame))
    clear = np.interp(hours, hours[::3], random.uniform(0.1, 1, len(hours[::3])))
    sun = 800 * clear * np.maximum(-np.cos(2 * np.pi * hours / 24), 0)
    return make_series(frame.assign(load=frame["load"] - 0.5 * sun, irradiance=np.roll(sun, late)))


def config(**settings):
    few = {"model__members": ["steady", "lagless"], "backtest__test_start": "2021-03-01"}
    return quick_config(validation__slots=6, **few | settings)


@cache
def mended():
    return run_chain(sunny(5), config(search__trials=10))


@pytest.mark.parametrize("method", ["tpe", "gp", "pso", "ga"])
def test_each_search_finds_a_clock_that_is_hours_off(method):
    tuning = choose_spec(sunny(-4), config(search__method=method, search__trials=8))[2]
    assert tuning.spec.timings["irradiance"].offset == 4
    assert tuning.trials["state"].eq("COMPLETE").all()
    assert tuning.trials.filter(regex="offset|smoothing").nunique().min() > 1


def test_a_sound_clock_is_left_alone():
    run = run_chain(sunny(0), config())
    assert not any(timing.offset for timing in run.tuning.spec.timings.values())
    assert not any("clock" in note for note in run.notes)


def test_the_offset_mends_the_forecast_and_is_reported_logged_and_drawn():
    run, plain = mended(), run_chain(sunny(5), config(search="none"))
    assert run.metrics["mae"] < 0.7 * plain.metrics["mae"]
    assert any("5 hours before “irradiance”" in note and "clock" in note for note in run.notes)
    entry = run_entry(run)
    assert entry.params["used.offset_irradiance"] == -5
    assert "the timing of irradiance" in entry.params["adopted"]
    first = run.tuning.trials["value"][0]
    assert entry.metrics["search_gain"] == pytest.approx(100 * (1 - run.tuning.error / first))
    assert "Yes: the history shows this offset" in entry.files["adopted.csv"]
    assert sum(v for k, v in entry.metrics.items() if "importance/" in k) == pytest.approx(1)
    assert {"search", "search_importance"} <= run_figures(run).keys()
    assert "offset -5 h" in Page(pack(run).by_name()["report.html"]).text


def test_a_stored_model_keeps_its_structure(tmp_path):
    past = without(sunny(5), "load", "2021-03-07")
    model = run_chain(past, config(), fit=True).model
    model.save(tmp_path)
    loaded = lagwise.load_model(tmp_path)
    assert loaded.spec.timings["irradiance"].offset == -5
    at = pd.Timestamp("2021-03-07", tz=past.timezone)
    assert loaded.forecast(past, at).equals(model.forecast(past, at))


def test_each_part_is_adopted_on_its_own_evidence():
    parts = [Part(name, {name: Range(choices=[0, 1])}, {name: 0}) for name in "abcd"]
    noise = np.tile([0.5, -0.5], 6)

    def score(params):
        # `a` gains clearly, `b` within the noise, and `c` and the suggested `d` lose within it.
        changes = {"a": -2 + noise, "b": -0.1 + noise, "c": 0.1 + noise, "d": 0.1 + noise}
        blocks = 10 + sum(changes[name] * on for name, on in params.items()) + 0 * noise
        return Score(blocks.mean(), blocks)

    trials = [{"a": 1, "b": 0, "c": 1, "d": 0}, {"a": 0, "b": 1, "c": 0, "d": 0}]
    params, decisions = adopt(parts, trials, {"d": 1}, score, caution=2)
    assert params == {"a": 1, "d": 1}
    assert [one.gain for one in decisions[:2]] == pytest.approx([20, 1.25])
    assert adopt(parts, trials, {"d": 1}, score, caution=0)[0] == trials[0]
