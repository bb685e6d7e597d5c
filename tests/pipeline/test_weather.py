"""Several stations, more kinds of weather and archived forecasts, through the whole chain."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from lagwise import load_model
from lagwise.errors import MissingCovariateError
from lagwise.features.covariates import Sun
from lagwise.pipeline.chain import choose_spec, run_chain
from lagwise.report.files import pack
from support.synthetic import make_frame, make_series, quick_config

STEP, PLACE = "3h", (52.5, 13.4)
FRAME = make_frame(days=150, step=STEP)
TIMES, HOUR = FRAME.index, pd.Timedelta(hours=1)
AT = pd.Timestamp("2021-05-28", tz="Europe/Berlin")
SINGLE = {"model__members": []}


def config(**settings):
    return quick_config(**{"search": "none", "backtest__test_start": "2021-05-10"} | settings)


def noise(seed):
    return make_frame(days=150, step=STEP, seed=seed)["temperature"] - 10


def stations(**columns):
    named = {f"temperature:{name}": values for name, values in columns.items()}
    return make_series(FRAME[["load"]].assign(**named), step=STEP)


def without(series, *columns):
    frame = series.frame.copy()
    frame.loc[frame.index >= AT - 24 * HOUR, list(columns)] = np.nan
    return replace(series, frame=frame)


@pytest.fixture(scope="module")
def blended():
    truth = FRAME["temperature"]
    series = stations(far=noise(1), north=truth - noise(2) / 2, south=truth + noise(2) / 2 + 5)
    return run_chain(series, config(), fit=True)


def test_stations_that_err_in_opposite_ways_are_blended_and_the_report_says_so(blended):
    blend = {"temperature:north": 0.5, "temperature:south": 0.5, "temperature:far": 0}
    assert blended.selection.site.blends == {"temperature": blend}
    errors = blended.selection.diagnostics["stations"].set_index("station")["error"]
    assert errors["the blend"] < 0.85 * errors[["north", "south"]].min()
    assert "a blend of north (50%), south (50%)" in pack(blended).page


@pytest.mark.parametrize("settings", [{}, SINGLE | {"model__strategy": "recursive"}])
def test_one_station_is_taken_where_no_blend_is_better(settings):
    series = stations(far=noise(1), here=FRAME["temperature"], other=noise(3))
    site = choose_spec(series, config(**settings))[1].site
    assert site.shares("temperature") == {"temperature:here": 1}


def test_a_station_that_has_fallen_silent_is_passed_over(blended):
    frame = blended.series.frame.copy()
    frame.loc["2021-03-20":, "temperature:south"] = np.nan
    site = choose_spec(replace(blended.series, frame=frame), config())[1].site
    assert list(site.blend("temperature")) == ["temperature:north", "temperature:far"]


def test_a_stored_blend_forecasts_while_any_of_its_stations_is_there(blended, tmp_path):
    blended.model.save(tmp_path)
    model, series = load_model(tmp_path), blended.series
    whole = model.forecast(series, AT)["forecast"]
    assert whole.equals(blended.model.forecast(series, AT)["forecast"])
    made = model.issue(without(series, "temperature:south"), AT)
    np.testing.assert_allclose(made.table["forecast"], whole, rtol=0.05)
    assert not made.fallbacks
    assert made.marks["warnings"] == "missing-station"
    assert not model.issue(without(series, "temperature:far"), AT).flags
    with pytest.raises(MissingCovariateError):
        model.issue(without(series, *series.covariates), AT)


def test_the_weather_that_helps_is_kept_and_the_model_keeps_its_place(tmp_path):
    sun = Sun.at(TIMES + 1.5 * HOUR, PLACE)
    irradiance = sun.clear_sky * np.clip(0.6 + noise(1) / 12, 0.1, 1)
    wind = np.abs(7 + noise(2))
    made = 0.4 * sun.on_panel(irradiance) + 200 * np.clip(wind / 12, 0, 1) ** 3
    weather = {"irradiance": irradiance, "wind:coast": wind, "wind:inland": np.abs(noise(3))}
    frame = FRAME.assign(load=FRAME["load"] - made, **weather, humidity=60 + noise(4))
    frame.loc[:"2021-04-25", "humidity"] = np.nan
    series = replace(make_series(frame, step=STEP), location=PLACE)
    run = run_chain(
        series, config(select=[{"method": "relevance", "params": {"steps": 12}}]), fit=True
    )
    assert {"sun_on_panel", "wind_power"} <= {*run.inputs}
    assert run.selection.site.shares("wind") == {"wind:coast": 1}
    assert "humidity" not in run.model.needs
    assert any("humidity was left out" in note for note in run.notes)
    assert run.metrics["mae"] < 0.3 * run.metrics["baselines"]["yesterday"]["mae"]

    run.model.save(tmp_path)
    model, nowhere = load_model(tmp_path), replace(series, location=None)
    assert model.forecast(nowhere, AT).equals(run.model.forecast(series, AT))
    assert "sun_height" in model.backup.spec.inputs
    assert model.backup.forecast(replace(nowhere, frame=frame[["load"]]), AT).size


def archived(since, *, observed):
    """Forecasts that are too warm, most of all by day."""
    seen = pd.DataFrame({"issued": TIMES + 3 * HOUR, "time": TIMES}).assign(
        temperature=FRAME["temperature"].to_numpy()
    )
    bias = 5 - 2 * np.cos(TIMES.hour / 24 * 2 * np.pi)
    ahead = seen.assign(issued=TIMES - 48 * HOUR, temperature=seen["temperature"] + bias)
    rows = pd.concat([ahead[ahead["time"] >= since], seen[: None if observed else 0]])
    series = replace(make_series(FRAME, step=STEP), vintages=rows)
    return replace(series, frame=series.with_covariates_at(TIMES[-1] + 9 * HOUR).frame)


@pytest.mark.parametrize("settings", [{}, SINGLE])
def test_observations_beside_a_whole_archive_change_nothing(settings):
    both, alone = (
        run_chain(archived(TIMES[0], observed=observed), config(**settings), fit=True)
        for observed in (True, False)
    )
    assert both.forecasts.equals(alone.forecasts)
    live = [run.model.forecast(run.series, AT)["forecast"] for run in (both, alone)]
    assert live[0].equals(live[1])


@pytest.mark.parametrize("settings", [{}, SINGLE])
def test_a_short_archive_teaches_its_bias_to_the_observations_before_it(settings):
    perfect = run_chain(make_series(FRAME, step=STEP), config(**settings)).metrics["mae"]
    series = archived(pd.Timestamp("2021-05-01", tz="UTC"), observed=True)
    assert run_chain(series, config(**settings)).metrics["mae"] < 1.1 * perfect


def test_a_bias_that_is_learned_later_changes_no_earlier_forecast():
    series = archived(pd.Timestamp("2021-05-12", tz="UTC"), observed=True)
    whole = run_chain(series, config()).forecasts
    early = run_chain(series, config(backtest__test_end="2021-05-17")).forecasts
    np.testing.assert_allclose(early["forecast"], whole["forecast"][: len(early)], rtol=1e-5)
