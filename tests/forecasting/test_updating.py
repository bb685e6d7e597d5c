"""A forecast after the model's issue time uses all the load that had arrived, and no other."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

from lagwise.pipeline.chain import run_chain
from lagwise.pipeline.run import fit_model
from support.synthetic import make_frame, make_series, quick_config
from support.trained import local, scaled, without

GATE, EVENING = "2021-03-10 09:00", "2021-03-10 20:00"
FRAME = make_frame(days=70)
# A level that wanders, so that the latest load tells of tomorrow's.
FRAME["load"] *= np.exp(np.random.default_rng(1).normal(0, 0.006, len(FRAME)).cumsum())
SERIES = make_series(FRAME)
KINDS = {
    "members": {},
    "a model among members": {"model__members": ["steady"], "model__method": "ls-svm"},
    "direct": {"model__members": []},
    "recursive": {
        "model__members": [],
        "model__strategy": "recursive",
        "features__lags": ["1", "2"],
    },
}


@cache
def trained(kind):
    config = quick_config(search__method="none", forecast__issue_time="09:00", **KINDS[kind])
    return run_chain(without(SERIES, "load", "2021-03-08"), config, fit=True).model


def forecast(kind, series, at):
    return trained(kind).issue(series, at).table


@pytest.mark.parametrize("kind", KINDS)
def test_an_update_follows_the_load_since_the_issue_time_and_sees_no_later(kind):
    higher = scaled(SERIES, 1.06, GATE)
    bid, usual = forecast(kind, higher, GATE), forecast(kind, SERIES, EVENING)
    update = forecast(kind, higher, EVENING)
    assert bid.equals(forecast(kind, SERIES, GATE))
    assert update["time"].equals(bid["time"])
    assert set(update["issued"]) == {local(EVENING)}
    assert 1.015 < update["forecast"][0] / usual["forecast"][0] < 1.08
    assert update.equals(forecast(kind, scaled(higher, 3, EVENING), EVENING))


def test_an_update_is_what_the_same_design_gives_if_it_is_trained_for_that_time():
    model = trained("direct")
    config = model.config.with_keys("forecast", issue_time="20:00")
    cleaned, *_ = model._situate(without(SERIES, "load", EVENING), local(EVENING))
    evening = fit_model(cleaned, replace(model.spec, config=config), model.record)
    np.testing.assert_allclose(
        forecast("direct", SERIES, EVENING)["forecast"],
        evening.issue(SERIES, EVENING).table["forecast"],
    )


def test_load_after_the_issue_time_is_used_as_far_as_it_has_come_and_is_never_late():
    for until in (GATE, "2021-03-10 14:00"):
        made = trained("members").issue(without(SERIES, "load", until), EVENING)
        assert not made.flags
        assert set(made.table["issued"]) == {local(EVENING)}
        np.testing.assert_allclose(
            made.table["forecast"], forecast("members", SERIES, until)["forecast"]
        )


def test_an_update_has_the_weather_forecast_of_its_own_time():
    tomorrow = FRAME.loc[local("2021-03-11") :, ["temperature"]].reset_index()
    old = (
        FRAME[["temperature"]].reset_index().assign(issued=lambda r: r["time"] - pd.Timedelta("3D"))
    )
    colder = tomorrow.assign(
        temperature=tomorrow["temperature"] - 4, issued=local("2021-03-10 12:00").tz_convert("UTC")
    )
    series = replace(without(SERIES, "load", GATE), vintages=pd.concat([old, colder]))
    bid, update = (forecast("members", series, at)["forecast"] for at in (GATE, EVENING))
    assert (update - bid).mean() > 5


def test_a_fit_that_lacks_its_training_load_bears_its_own_issue_time():
    made = trained("direct").issue(make_series(FRAME.loc[local("2021-02-15") :]), EVENING)
    assert set(made.table["issued"]) == {local(GATE)}
    assert "needs the load that it was trained on" in made.notes[0]
