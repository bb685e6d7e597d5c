from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from lagwise.cleaning.clean import clean
from lagwise.features.catalog import Catalog
from lagwise.features.covariates import Sun
from lagwise.features.scaling import TargetTransform
from lagwise.features.site import Site
from lagwise.features.view import Rows
from support.synthetic import make_frame, make_series, quick_config

FRAME = make_frame(start="2021-03-01", days=42)


def aligned_with(**columns):
    return clean(make_series(FRAME.assign(**columns)), quick_config()).aligned


def values(name, aligned):
    targets = np.arange(24 * 41)
    view = TargetTransform.learn(aligned, targets, log=False).view(aligned)
    return Catalog(aligned.grid.step, aligned.covariates)[name].compute(
        Rows(view, targets, targets)
    )


def test_the_sun_stands_where_the_published_example_has_it():
    # Reda and Andreas (2004), table A5.1; 0.02° of their zenith angle is refraction.
    sun = Sun.at(pd.DatetimeIndex(["2003-10-17 12:30:30-07:00"]), (39.742476, -105.1786))
    assert np.degrees(np.arccos(sun.up)) == pytest.approx(50.11162, abs=0.03)
    assert np.degrees(np.arctan2(-sun.east, sun.equatorwards)) == pytest.approx(14.34024, abs=0.03)


@pytest.mark.parametrize(("latitude", "winter"), [(50, "2021-12-21"), (-50, "2021-06-21")])
def test_a_panel_leans_to_the_equator_and_gains_only_under_a_clear_sky(latitude, winter):
    sun = Sun.at(pd.DatetimeIndex([f"{winter} 12:00Z", f"{winter} 00:00Z"]), (latitude, 0))
    clear, dull = sun.clear_sky, sun.clear_sky / 10
    assert sun.on_panel(clear)[0] > 1.8 * clear[0]
    assert sun.on_panel(dull)[0] == pytest.approx(dull[0], rel=0.06)
    assert sun.on_panel(clear)[1] == 0


def test_the_sun_follows_the_clock_change():
    height = values("sun_height", Site((52.5, 7.5)).applied(aligned_with())).reshape(-1, 24)
    assert height.argmax(axis=1)[[26, 27]].tolist() == [12, 13]


def test_a_turbine_starts_levels_off_and_stops_in_a_storm():
    wind = np.resize([0, 3, 7.5, 12, 20, 30.0], len(FRAME))
    power = values("wind_power", aligned_with(wind=wind))[:6]
    assert power == pytest.approx([0, 0, (7.5**3 - 27) / (12**3 - 27), 1, 1, 0])


@pytest.mark.parametrize("name", ["felt_heat", "felt_cold"])
def test_felt_temperature_is_the_same_in_any_unit(name):
    random = np.random.default_rng(0)
    air = {"wind": random.uniform(0, 9, len(FRAME)), "humidity": random.uniform(9, 99, len(FRAME))}
    celsius = values(name, aligned_with(**air))
    fahrenheit = values(name, aligned_with(**air, temperature=32 + 1.8 * FRAME["temperature"]))
    assert 0.4 < np.mean(celsius > 0) < 0.6
    np.testing.assert_allclose(fahrenheit, 1.8 * celsius, atol=1e-9)


@pytest.mark.parametrize("missing", ["a", "b", "ab", "abc"])
def test_the_other_stations_stand_in_for_missing_ones_at_the_blends_level(missing):
    aligned = aligned_with()
    base, day = aligned.covariates["temperature"], slice(30 * 24, 31 * 24)
    warmer = {"a": 0, "b": 4 + np.resize(np.arange(24), len(base)), "c": -7}
    stations = {f"temperature:{name}": base + more for name, more in warmer.items()}
    known = {name: np.full(len(base), True) for name in stations}
    expected = base + 0.25 * warmer["b"]
    for name in missing:
        stations[f"temperature:{name}"][day], known[f"temperature:{name}"][day] = 99, False
    site = Site(blends={"temperature": dict(zip(stations, [0.75, 0.25, 0], strict=True))})
    blend = site.applied(replace(aligned, covariates=stations, covariate_known=known))
    found = blend.covariate_known["temperature"]
    assert np.sum(~found) == (24 if missing == "abc" else 0)
    np.testing.assert_allclose(blend.covariates["temperature"][found], expected[found], atol=1e-6)
