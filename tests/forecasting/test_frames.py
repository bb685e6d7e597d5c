from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import lagwise
from lagwise.forecasting.frames import series_from_frame
from support.synthetic import QUICK, make_frame


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    """Wind in knots from a table of its own, and a temperature with its forecast by the load."""
    frame = make_frame(days=56, step="6h", tomorrow=True).rename(columns={"temperature": "temp"})
    frame["temp_fc"] = frame["temp"] + np.random.default_rng(1).normal(1, 0.5, len(frame))
    frame["temp"] = frame["temp"].mask(frame["load"].isna())
    frame["sknt"] = np.random.default_rng(2).uniform(4, 24, len(frame)).round(1)
    frame["load"] -= 8 * frame["sknt"]
    path = tmp_path_factory.mktemp("frames") / "wind.csv"
    frame[["sknt"]].to_csv(path)
    settings = {"data.weather": str(path), "data.forecast_columns": "*_fc", "data.lead": "48h"}
    run = lagwise.train(
        frame.drop(columns="sknt"),
        timezone="Europe/Berlin",
        temperature="temp",
        wind="sknt",
        settings=QUICK | settings | {"search.trials": 1, "features.always": ["wind"]},
    )
    assert set(run.model.needs) == {"temperature", "wind"}
    return run, frame


def test_a_frame_is_read_with_the_units_and_forecast_columns_of_training(trained):
    run, frame = trained
    pd.testing.assert_frame_equal(run.model.forecast(frame), run.forecast())


def test_a_column_named_by_its_kind_is_in_the_standard_unit(trained):
    run, frame = trained
    plain = frame.assign(wind=frame["sknt"] * 1852 / 3600).drop(columns="sknt")
    pd.testing.assert_frame_equal(run.model.forecast(plain), run.forecast())
    with pytest.raises(lagwise.InputError, match="needs 'sknt'"):
        run.model.forecast(frame.drop(columns="sknt"))


def test_a_models_file_cannot_name_a_source_to_read(trained):
    run, frame = trained
    changed = replace(run.model, reading={**run.model.reading, "weather": "absent.csv"})
    assert series_from_frame(changed, frame).covariates == ["temperature", "wind"]
