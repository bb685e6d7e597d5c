import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import lagwise
from lagwise.errors import InputError, LateLoadError, MissingCovariateError
from lagwise.store.saved_models import stored_record
from support.synthetic import QUICK, make_frame

ZONE = "Europe/Berlin"
WHOLE = make_frame(days=71)
FRAME = make_frame(days=71, tomorrow=True).rename(columns={"load": "Last", "temperature": "Luft"})


@pytest.fixture(scope="module")
def run():
    return lagwise.train(FRAME, target="Last", timezone=ZONE, temperature="Luft", settings=QUICK)


@pytest.fixture(scope="module")
def saved(run, tmp_path_factory):
    folder = tmp_path_factory.mktemp("model")
    run.model.save(folder)
    return folder


def error(table):
    return np.abs(table["forecast"].to_numpy() / WHOLE["load"][table["time"]].to_numpy() - 1).mean()


def test_a_saved_model_is_arrays_and_json_and_forecasts_the_same(run, saved):
    assert sorted(path.name for path in saved.iterdir()) == ["arrays.npz", "model.json"]
    model = lagwise.load_model(saved)
    assert model.forecast(FRAME).equals(run.forecast())
    assert model.backup.forecast(FRAME).equals(run.model.backup.forecast(FRAME[["Last"]]))
    assert error(run.forecast()) < 0.02


def test_plain_column_names_and_a_few_weeks_are_enough(run):
    plain = FRAME.set_axis(["load", "temperature"], axis=1).reset_index().iloc[-24 * 40 :]
    np.testing.assert_allclose(
        run.model.forecast(plain)["forecast"], run.forecast()["forecast"], 1e-6
    )


def test_stamps_are_read_as_in_training():
    ends = FRAME.shift(freq="1h").rename_axis("when").reset_index()
    settings = QUICK | {"search": "none"}
    run = lagwise.train(ends, target="Last", timezone=ZONE, stamp="end", settings=settings)
    assert run.model.forecast(ends).equals(run.forecast())
    assert run.model.forecast(FRAME).equals(run.forecast())


def test_an_earlier_issue_time_sees_no_later_load_and_says_so(run):
    at = "2021-03-14 10:00"
    early = run.model.issue(run.series, at)
    assert "earlier than the model's issue time" in early.notes[0]
    assert early.table["time"].iloc[0] == pd.Timestamp("2021-03-15", tz=ZONE)
    assert error(early.table) < 0.02
    spoilt = FRAME.assign(Last=FRAME["Last"].mask(FRAME.index >= pd.Timestamp(at, tz=ZONE), 5.0))
    assert run.model.forecast(spoilt, at).equals(early.table)


def test_missing_weather_late_load_and_short_history_are_refused(run):
    with pytest.raises(MissingCovariateError, match=r"2021-03-15 00:00 to .* needs 'Luft'"):
        run.model.forecast(FRAME.dropna())
    with pytest.raises(LateLoadError, match="last usable load is from 2021-03-14 11:00"):
        run.model.forecast(FRAME.assign(Last=FRAME["Last"].iloc[:-36]), "2021-03-15")
    with pytest.raises(InputError, match="history is too short"):
        run.model.forecast(FRAME.iloc[-72:].shift(freq="7D"))
    with pytest.raises(InputError, match="steps of 1h"):
        run.model.forecast(FRAME.iloc[::2])


def test_a_broken_or_newer_model_is_refused(saved, tmp_path):
    shutil.copytree(saved, tmp_path, dirs_exist_ok=True)
    (tmp_path / "arrays.npz").write_bytes((saved / "arrays.npz").read_bytes()[:5000])
    with pytest.raises(InputError, match="no whole Lagwise model"):
        lagwise.load_model(tmp_path)
    (tmp_path / "model.json").write_text(json.dumps({"format": 99}))
    with pytest.raises(InputError, match="format version 99"):
        lagwise.load_model(tmp_path)


@pytest.mark.parametrize("method", ["linear", "seasonal-naive"])
def test_a_pickled_comparison_model_opens_only_on_request(method, tmp_path):
    run = lagwise.train(FRAME, target="Last", timezone=ZONE, settings=QUICK | {"model": method})
    run.model.save(tmp_path)
    with pytest.raises(InputError, match="allow_pickle"):
        lagwise.load_model(tmp_path)
    assert lagwise.load_model(tmp_path, allow_pickle=True).forecast(FRAME).equals(run.forecast())


def test_a_frame_is_read_with_the_registers_and_the_tenths_of_the_training_data():
    plain = make_frame(step="6h", days=70, tomorrow=True).round(1)
    day = plain.index.hour >= 8
    export = pd.DataFrame(
        {
            "Import T1": plain["load"] * day,
            "Import T2": plain["load"] * ~day,
            "temperature": plain["temperature"] * 10,
        }
    )
    settings = QUICK | {"search": "none", "data.temperature_unit": "tenths"}
    run = lagwise.train(export, temperature="temperature", timezone=ZONE, settings=settings)
    np.testing.assert_allclose(run.series.frame["temperature"], plain["temperature"])
    assert run.model.forecast(export).equals(run.forecast())


def test_a_saved_models_errors_are_read_without_the_model(run, saved):
    record = stored_record(saved)
    np.testing.assert_array_equal(record["forecast"], run.model.record.forecast)
    np.testing.assert_array_equal(record["actual"], run.model.record.actual)


def test_files_from_two_saves_are_refused(run, saved, tmp_path):
    run.model.backup.save(tmp_path)
    shutil.copy(saved / "model.json", tmp_path)
    with pytest.raises(InputError, match="no whole Lagwise model"):
        lagwise.load_model(tmp_path)


def test_a_forecast_by_auto_does_without_scikit_learn(saved):
    script = (
        "import sys, lagwise.pipeline.run; from support.synthetic import make_frame\n"
        f"lagwise.load_model({str(saved)!r}).forecast(make_frame(days=71, tomorrow=True))\n"
        "print(sorted({'sklearn', 'optuna', 'statsmodels', 'mlflow'} & {*sys.modules}))"
    )
    path = {"PYTHONPATH": os.pathsep.join(sys.path)}
    assert subprocess.check_output([sys.executable, "-c", script], env=os.environ | path) == b"[]\n"
