"""What an earlier release stored opens whole, and forecasts the same.

If one of these fails, mend the code. The folders beside this file stand for users' workspaces.
"""

import json
import re
import shutil
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from lagwise import load_model
from lagwise.errors import InputError
from lagwise.formats import FORMAT_VERSION
from lagwise.store.champions import Champions
from lagwise.store.forecast_rows import MARKS, NUMBERS
from lagwise.store.forecasts import ForecastStore
from lagwise.store.history import History
from lagwise.store.projects import remembered
from lagwise.store.retrains import RetrainStates
from support.intact import done, files
from support.synthetic import make_frame

SERIES = "Last Süd"
TOLERANCE = 1e-5
"""Only rounding may differ between processors and libraries."""


def assert_same(table, expected):
    for column in ("issued", "time"):
        assert table[column].tolist() == pd.to_datetime(expected[column], utc=True).tolist()
    assert np.isfinite(expected["forecast"]).all()
    np.testing.assert_allclose(table[NUMBERS], expected[NUMBERS], rtol=TOLERANCE)


def expected_of(model):
    return pd.read_csv("expected/forecasts.csv", index_col="model").loc[model]


def test_the_present_format_is_kept_small_and_without_paths_or_pickles():
    content = files(Path(__file__).with_name(f"format-{FORMAT_VERSION}"))
    assert 0 < sum(map(len, content.values())) < 400_000
    assert {path.suffix for path in content} == {".csv", ".json", ".npz", ".parquet", ".spare"}
    for path, text in content.items():
        assert path.suffix != ".json" or not re.search(rb'"/\w', text)


def test_the_history_has_its_values_its_revision_and_its_weather_versions(kept):
    history, source = History(kept), pd.read_csv("load.csv", index_col="time", parse_dates=True)
    assert history.names() == [SERIES, "north"]
    series = history.read(SERIES)
    assert (series.timezone, str(series.step)) == ("Europe/Berlin", "6h")
    assert series.frame.index.tolist() == source.index.tolist()
    np.testing.assert_allclose(series.frame[["load", "temperature"]], source, rtol=1e-12)

    assert history.log(SERIES).revision_times.tolist() == [pd.Timestamp("2021-03-08 12:00Z")]
    before = history.log(SERIES).as_of(pd.Timestamp("2021-03-08 11:00Z"))
    change = (series.frame["load"] - before.frame["load"]).dropna()
    assert change[change != 0].to_dict() == {pd.Timestamp("2021-03-06 11:00Z"): pytest.approx(25)}
    first, second = history.read("north").vintages.groupby("issued")["temperature"].mean()
    assert second - first == pytest.approx(1)


def test_the_stored_forecasts_are_all_there(kept):
    rows = ForecastStore(kept).read(SERIES)
    expected = pd.read_csv("expected/stored.csv", dtype=dict.fromkeys(MARKS, str))
    assert_same(rows, expected)
    assert (
        rows[MARKS].values.tolist()
        == expected.reindex(columns=MARKS).astype("str").fillna("").values.tolist()
    )
    assert set(rows["kind"]) == {"live", "backfill"}


def test_the_config_and_the_last_retrain_are_remembered(kept):
    config = remembered(None)
    assert (config.name, config.data.timezone, config.search.trials) == ("grid", "Europe/Berlin", 3)
    assert RetrainStates("grid").read(SERIES).champion == 1


def test_the_champion_and_its_backup_forecast_the_same(kept):
    version, folder = Champions("grid").get(SERIES)
    model, series = load_model(folder), History(kept).read(SERIES)
    assert version.number == 1
    assert model.config.model.feedback or model.config.members
    assert model.spec.relevance
    assert_same(model.forecast(series), expected_of("champion"))
    assert_same(model.backup.forecast(series), expected_of("backup"))
    assert_same(model.forecast(pd.read_csv("load.csv")), expected_of("champion"))


@pytest.mark.parametrize("kind", ["eps-svr", "nu-svr", "ls-svm", "plc-svm"])
def test_every_other_support_vector_model_forecasts_the_same(kept, kind):
    model = load_model(f"models/{kind}")
    assert model.config.model.method == kind
    poor = kind in ("ls-svm", "plc-svm")
    with pytest.warns(UserWarning, match="worse-than-naive") if poor else nullcontext():
        assert_same(model.forecast(History(kept).read(SERIES)), expected_of(kind))


def changed(folder, change):
    """The model in a copy of `folder`, after `change` has been made to its JSON."""
    shutil.copytree(folder, "changed")
    stored = json.loads(Path("changed/model.json").read_text())
    change(stored)
    Path("changed/model.json").write_text(json.dumps(stored))
    return load_model("changed")


older = pytest.mark.parametrize(
    "kept", [Path(__file__).with_name(f"format-{n}") for n in (1, 2)], ids=["1", "2"], indirect=True
)


@older
def test_a_single_model_that_passed_over_its_members_still_stands_alone(kept):
    members = {"members": ["steady", "latest"]}
    model = changed("models/eps-svr", lambda old: old["model"]["config"]["model"].update(members))
    assert_same(model.forecast(History(kept).read(SERIES)), expected_of("eps-svr"))


@older
def test_files_from_two_saves_are_refused(kept):
    with pytest.raises(InputError, match="different saves"):
        changed("models/eps-svr", lambda old: old.update(stamp=1))


def test_a_model_that_read_rows_as_they_stood_gets_the_settings_for_that():
    reading = load_model(Path(__file__).parent / "format-1/models/eps-svr").reading
    assert (reading["readings"], reading["temperature_unit"]) == ("interval", "degrees")


def test_a_member_whose_fit_was_not_stored_is_fitted_when_it_is_needed():
    """Release 8acdb80 made this one, with packed curves."""
    folder = Path(__file__).with_name("other-members")
    frame = make_frame(days=64, step="6h", tomorrow=True).round(2)
    table = load_model(folder).forecast(frame)
    expected = pd.read_csv(folder / "expected.csv")
    np.testing.assert_allclose(table[NUMBERS], expected[NUMBERS], rtol=TOLERANCE)


def test_the_commands_go_on_from_where_that_release_stopped(registered):
    assert "model version 1" in done("forecast")
    rows = ForecastStore(registered).read(SERIES)
    assert_same(rows, pd.read_csv("expected/stored.csv"))
    assert "3 kept" in done("backfill", "--start", "2021-02-28", "--end", "2021-03-02")
    assert "promoted 2" in done("retrain", "--set", "operations.retrain.tolerance=1000")
    assert History(registered).log(SERIES).revision_times.size == 1
