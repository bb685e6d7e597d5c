"""What every member promises, and what one from outside Lagwise gets."""

import inspect
import json
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lagwise
from lagwise.cleaning.clean import clean
from lagwise.clock.schedule import Origins
from lagwise.forecasting.ensemble import Ensemble, refit
from lagwise.forecasting.member import Archive
from lagwise.methods import ALL_MODELS, MEMBERS
from lagwise.pipeline.chain import choose_spec, run_chain
from plugins.own_members import Priced, WeeklyProfile
from support.extras import every
from support.synthetic import make_frame, make_series, quick_config
from support.trained import FAST, scaled, without

OWN = "plugins.own_members"
SMALL = {"n_estimators": 20, "epochs": 3, "max_models": 2, "harmonics": 2}
SERIES = make_series(days=56, step="6h")
INPUTS = {"features__lags": ["1D", "7D"], "features__inputs": ["temperature", "off"]}


def settings_of(name):
    if name in MEMBERS.entries:
        return {"model__members": [name]}
    if name == "recursive":
        return {"model": {"method": "ls-svm", "strategy": "recursive"}}
    if name == "beside others":
        return {"model__members": ["ls-svm"], "backtest__window": "40D"}
    params = {key: value for key, value in SMALL.items() if key in ALL_MODELS.options(name)}
    return {"model": {"method": name, "members": [], "params": params}}


@every(
    [*MEMBERS.entries, *ALL_MODELS.entries, "recursive", "beside others", f"{OWN}.WeeklyProfile"]
)
def test_a_member_keeps_the_contract(name):
    config = quick_config(**FAST, **INPUTS, **settings_of(name), features__relative=False)
    problem, _, tuning = choose_spec(SERIES, config)
    spec, cleaned = tuning.spec, problem.cleaned
    origins = Origins.joined(problem.timeline.blocks)[:4]

    def forecast(model, data=cleaned, which=slice(None)):
        [made] = model.forecasts(model.view(data, origins[which]))
        return made.values

    model = replace(refit(spec, cleaned, origins), stored=True)
    values = forecast(model)
    actual = cleaned.aligned.measured[origins.start[:, None] + np.arange(4)]
    assert np.abs(values / actual - 1).mean() < 0.25

    # It forecasts an origin alone as it does among others, and that changes nothing in it.
    np.testing.assert_allclose(forecast(model, which=[2]), values[[2]], rtol=1e-6)
    np.testing.assert_array_equal(forecast(model), values)

    # It neither learns nor forecasts from load that has not arrived.
    spoilt = clean(
        scaled(SERIES, 1.1, f"{origins.issued[0].tz_convert(SERIES.timezone):%F}"), config
    )
    np.testing.assert_array_equal(forecast(refit(spec, spoilt, origins), spoilt)[0], values[0])

    # Once stored, it forecasts the same without learning again.
    archive, loaded = Archive(), replace(model, members=Ensemble.of(spec, SERIES.step).members)
    state = json.dumps(model.main.save(archive))
    loaded.main.load(json.loads(state), pickle.loads(pickle.dumps(archive)))
    np.testing.assert_array_equal(forecast(loaded), values)

    # What it tells of itself can be logged, and its explanation ends at its forecast.
    assert json.loads(json.dumps(model.describe())) == loaded.describe()
    parts = model.main.explain(model.view(cleaned, origins[:1]))
    if parts and not model.main.across_slots:
        np.testing.assert_allclose(parts[max(parts, key=len)], values[:1], rtol=1e-6)


def test_the_example_of_the_docs_runs(tmp_path):
    for name in ("plugins", "development"):
        page = (Path(__file__).parents[2] / f"docs/{name}.md").read_text(encoding="utf-8")
        assert inspect.getsource(WeeklyProfile) in page
    frame = make_frame(days=70, step="6h", tomorrow=True)
    settings = {"model.members": ["latest", f"{OWN}.WeeklyProfile"], "search": "none", "select": []}
    run = lagwise.train(frame, timezone="Europe/Berlin", settings=settings)
    assert run.evaluation.weights[f"{OWN}.WeeklyProfile"].mean() > 0.5
    run.model.save(tmp_path)
    stored = lagwise.load_model(tmp_path, allow_pickle=True)
    pd.testing.assert_frame_equal(stored.forecast(frame), run.forecast())


def test_one_line_makes_it_one_of_lagwises_own_with_the_same_forecasts(monkeypatch):
    def tested(name):
        config = quick_config(**FAST, **INPUTS, model__members=["latest", name])
        return run_chain(SERIES, config).forecasts

    by_class = tested(f"{OWN}.WeeklyProfile")
    monkeypatch.setitem(MEMBERS.entries, "profile", f"{OWN}:WeeklyProfile")
    pd.testing.assert_frame_equal(tested("profile"), by_class)


@pytest.fixture(scope="module")
def priced():
    """The price tells the load, but only roughly on a windy day."""
    frame, random = make_frame(days=200, step="6h"), np.random.default_rng(0)
    wind = np.resize(np.repeat(random.choice([2.0, 16.0], 200), 4), len(frame))
    frame = frame.assign(wind=wind + random.uniform(0, 1, len(frame)))
    frame["known:price"] = (frame["load"] + random.normal(0, frame["wind"])) / 20
    return make_series(frame, step="6h")


@pytest.mark.parametrize(
    "model", [{"method": f"{OWN}.Priced"}, {"members": ["latest", f"{OWN}.Priced"]}]
)
def test_it_gets_all_covariates_and_a_stored_one_is_not_fitted_again(priced, model, tmp_path):
    run = run_chain(
        without(priced, "load", "2021-06-01"), quick_config(**FAST, model=model), fit=True
    )
    assert {"wind", "known:price", "temperature"} <= {*run.model.needs}
    run.model.save(tmp_path)
    fits, stored = Priced.fits, lagwise.load_model(tmp_path, allow_pickle=True)
    table = stored.issue(priced, "2021-07-15").table
    assert Priced.fits == fits
    np.testing.assert_allclose(table["forecast"], priced.frame["load"][table["time"]], rtol=0.06)


def test_a_stored_fit_does_not_forecast_the_days_that_it_has_learned_from(priced):
    config = quick_config(**FAST, model__members=["latest", f"{OWN}.Priced"])
    run = run_chain(priced, config, fit=True)
    tested = run.forecasts[run.forecasts["issued"] == run.forecasts["issued"].iloc[0]]
    live = run.model.issue(priced, tested["issued"].iloc[0]).table
    np.testing.assert_allclose(live["forecast"], tested["forecast"], rtol=1e-9)


def test_its_own_quantiles_sharpen_the_intervals(priced):
    models = ({"method": f"{OWN}.Priced", "params": {"sure": sure}} for sure in (True, False))
    own, plain = (run_chain(priced, quick_config(**FAST, model=model)) for model in models)
    windy = priced.frame["wind"][own.forecasts["time"]].to_numpy() > 10
    width = own.forecasts["q95"] - own.forecasts["q05"]
    assert width[windy].mean() > 4 * width[~windy].mean()
    assert own.metrics["coverage_90"] == pytest.approx(90, abs=5)
    assert own.metrics["pinball"] < 0.9 * plain.metrics["pinball"]


def test_a_forecast_of_the_wrong_shape_gets_one_message():
    with pytest.raises(lagwise.InputError, match=r"TooShort.forecast must give .* the 4 steps"):
        run_chain(SERIES, quick_config(**FAST, model=f"{OWN}.TooShort"))
