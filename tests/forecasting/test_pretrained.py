"""The pretrained member around a stand-in for the network. tests/flows has the real one."""

import os
import shutil
import subprocess
import sys
from importlib import metadata
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import lagwise
from lagwise.config import load_config
from lagwise.forecasting import pretrained
from lagwise.models import chronos
from lagwise.pipeline.chain import run_chain
from lagwise.pipeline.challenger import holdout_config, inherited_record
from support.synthetic import make_series, quick_config
from support.trained import FAST, local, without

SERIES = make_series(start="2020-11-02", days=140, step="6h")
TRAINED = without(SERIES, "load", "2021-02-27")
INPUTS = {"features__lags": ["1D", "7D"], "features__inputs": ["temperature", "off"]}
TEST_DAYS = 14


def config_for(folder, **settings):
    own = {"recipe": "pretrained", "model__pretrained__folder": str(folder), **FAST, **INPUTS}
    return quick_config(**own | {"backtest__test_start": "2021-02-13"} | settings)


@pytest.fixture
def network(monkeypatch, tmp_path):
    """It knows how the load is made, and lists what it is `asked`."""
    asked, folder = [], tmp_path / "weights"
    folder.mkdir()
    for name in chronos.FILES:
        (folder / name).write_text(name)

    def answer(given):
        heat = [np.abs(given[key]["0"] - 16) for key in ("past_covariates", "future_covariates")]
        weeks = (given["target"] - 12 * heat[0])[-8 * 28 :].reshape(8, 28)
        middle = np.nanmean(weeks, axis=0)[: len(heat[1])] + 12 * heat[1]
        return middle[:, None] + [-8, 0, 8]

    def predict(checkpoint, inputs, steps):
        asked.extend(inputs)
        return np.array([answer(given) for given in inputs], dtype="f4")

    monkeypatch.setattr(chronos, "predict", predict)
    monkeypatch.setattr(chronos, "library_version", lambda: "1")
    monkeypatch.setattr(pretrained, "_cache_folder", lambda: tmp_path / "cache")
    return SimpleNamespace(asked=asked, folder=folder, cache=tmp_path / "cache")


def test_the_recipe_is_auto_with_one_more_member():
    auto, own = (load_config(None, {"recipe": name}) for name in ("auto", "pretrained"))
    members = [*(one.name for one in auto.members), "chronos-2"]
    assert own.model_settings() == auto.with_keys("model", members=own.members).model_settings()
    assert [one.name for one in own.members] == members


def test_it_is_weighted_by_its_errors_and_shows_its_progress(network):
    told = []
    run = run_chain(TRAINED, config_for(network.folder), progress=lambda *now: told.append(now))
    plain = run_chain(TRAINED, config_for(network.folder, recipe="auto"))
    assert run.evaluation.weights["chronos-2"].mean() > 0.33
    assert run.metrics["mae"] < plain.metrics["mae"]
    assert np.isfinite(run.evaluation.record.spread[-TEST_DAYS:]).all()
    assert not run.evaluation.details["warnings"].any()
    counts = [(done, total) for stage, done, total in told if stage == "chronos-2"]
    assert counts == [(done, 42) for done in (0, 8, 16, 24, 32, 40, 42)]


def test_a_network_that_errs_gets_no_weight(network, monkeypatch):
    good = chronos.predict
    monkeypatch.setattr(chronos, "predict", lambda *given: 1.2 * good(*given))
    run = run_chain(TRAINED, config_for(network.folder))
    assert run.evaluation.weights["chronos-2"].max() < 0.03


def test_each_forecast_is_computed_once(network):
    config = config_for(network.folder, search__method="tpe")
    champion = run_chain(TRAINED, config, fit=True).model
    assert len(network.asked) == pretrained.WARM_UP + TEST_DAYS
    for day in ("2021-02-27", "2021-02-28", "2021-03-01"):
        network.asked.clear()
        champion.issue(without(SERIES, "load", day), day)
        assert len(network.asked) == 1

    later = without(SERIES, "load", "2021-03-02")
    challenger = run_chain(later, holdout_config(config, later), reuse=champion.spec)
    assert inherited_record(challenger, champion, TRAINED)
    assert len(network.asked) == 1


def test_live_forecasts_are_those_of_the_backtest(network):
    config = config_for(network.folder)
    live = run_chain(TRAINED, config, fit=True).model.issue(SERIES, "2021-03-06").table
    shutil.rmtree(network.cache)
    tested = run_chain(SERIES, config).forecasts.merge(live[["time"]])
    columns = ["forecast", "q05", "q95"]
    np.testing.assert_allclose(live[columns], tested[columns], rtol=1e-6)


def test_a_cache_that_is_damaged_or_cannot_be_written_changes_no_forecast(network):
    config = config_for(network.folder)
    first = run_chain(TRAINED, config).forecasts
    for path in network.cache.iterdir():
        path.write_bytes(path.read_bytes()[:20])
    pd.testing.assert_frame_equal(run_chain(TRAINED, config).forecasts, first)
    network.cache.rename(network.cache.with_name("old"))
    network.cache.touch()
    pd.testing.assert_frame_equal(run_chain(TRAINED, config).forecasts, first)


def test_gaps_and_faults_reach_it_as_nan_and_days_off_as_a_flag(network):
    model = run_chain(TRAINED, config_for(network.folder), fit=True).model
    frame = TRAINED.frame.copy()
    times = frame[: local("2021-02-26 23:00")].index
    frame.loc[times[-10:-7], "load"], frame.loc[times[-5], "load"] = np.nan, 0
    model.issue(make_series(frame, step="6h"), "2021-02-27")
    given = network.asked[-1]
    assert np.flatnonzero(np.isnan(given["target"][::-1][:28])).tolist() == [4, 7, 8, 9]
    np.testing.assert_allclose(given["target"][-4:], frame["load"][times[-4:]], rtol=1e-6)
    assert given["future_covariates"]["1"].tolist() == [1] * 4  # A Saturday.
    assert given["past_covariates"]["1"][-4:].tolist() == [0] * 4


def test_without_its_weights_the_others_forecast_marked_and_it_comes_back(network, tmp_path):
    run_chain(TRAINED, config_for(network.folder), fit=True).model.save(tmp_path / "model")
    model = lagwise.load_model(tmp_path / "model")
    before = model.issue(SERIES, "2021-02-27")
    moved = network.folder.rename(tmp_path / "moved")
    made = model.issue(SERIES, "2021-03-07")
    assert made.marks == {"fallback": "", "warnings": "absent-member"}
    assert "without chronos-2" in made.told[0] and "No such file" in made.told[0]
    assert made.weights["chronos-2"] == 0
    plain = run_chain(TRAINED, config_for(moved, recipe="auto"), fit=True).model
    expected = plain.issue(SERIES, "2021-03-07")
    assert made.weights == pytest.approx(expected.weights | {"chronos-2": 0}, abs=1e-6)
    # Only the recent bias differs, which is that of each model's own forecasts.
    np.testing.assert_allclose(made.table["forecast"], expected.table["forecast"], rtol=0.02)
    assert made.table.filter(like="q").notna().all(axis=None)
    effects = model.against_like_day(SERIES, local("2021-03-07"), made.weights)
    assert effects["effect:temperature"].notna().all()

    moved.rename(network.folder)
    after = model.issue(SERIES, "2021-03-08")
    assert not after.flags
    assert after.weights["chronos-2"] == pytest.approx(before.weights["chronos-2"], abs=0.2)


def test_a_model_does_not_forecast_with_other_weights_than_its_own(network):
    model = run_chain(TRAINED, config_for(network.folder), fit=True).model
    (network.folder / "model.safetensors").write_text("tuned since")
    [flag] = model.issue(SERIES, "2021-02-27").flags
    assert "has other weights than the model was trained with" in flag.text


@pytest.mark.parametrize("members", [["chronos-2"], ["steady", "chronos-2"]])
def test_the_backup_without_covariates_does_without_it(network, members, tmp_path):
    config = config_for(network.folder, model__members=members)
    run_chain(TRAINED, config, fit=True).model.save(tmp_path / "model")
    network.asked.clear()
    made = lagwise.load_model(tmp_path / "model").backup.issue(SERIES, "2021-02-27")
    actual = SERIES.frame["load"][made.table["time"]]
    np.testing.assert_allclose(made.table["forecast"], actual, rtol=0.2)
    assert not network.asked


def test_a_training_without_the_weights_is_refused(network, tmp_path):
    with pytest.raises(lagwise.InputError, match=r"model.pretrained.folder: .*typo.*No such file"):
        run_chain(TRAINED, config_for(tmp_path / "typo"))


def test_a_training_without_the_library_names_the_extra(monkeypatch, tmp_path):
    monkeypatch.setattr(chronos, "LIBRARY", "not-installed")
    monkeypatch.setattr(os, "environ", dict(os.environ))
    with pytest.raises(lagwise.InputError, match=r'pip install ".\[pretrained\]"'):
        run_chain(TRAINED, config_for(tmp_path))
    assert os.environ["HF_HUB_DISABLE_TELEMETRY"] == "1"


def test_a_forecast_without_the_library_is_marked(network, monkeypatch):
    model = run_chain(TRAINED, config_for(network.folder), fit=True).model
    monkeypatch.setattr(chronos, "library_version", lambda: metadata.version("not-installed"))
    assert model.issue(SERIES, "2021-02-27").marks["warnings"] == "absent-member"


def test_a_download_that_fails_is_not_tried_again_for_each_series(network, monkeypatch):
    calls = []

    def hub(revision, local_files_only=False):
        calls.append(local_files_only)
        raise OSError("No route to the hub. Many more words.")

    monkeypatch.setattr(chronos, "_from_hub", hub)
    monkeypatch.setattr(chronos, "RETRY_SECONDS", 1e12)
    for _ in range(3):
        with pytest.raises(lagwise.InputError, match=r"\(OSError: No route to the hub\)"):
            chronos.find(None, "abc", hurried=True)
    assert calls.count(False) == 1


def test_the_folder_is_found_from_the_file_that_names_it(tmp_path):
    path = tmp_path / "lagwise.yaml"
    path.write_text("recipe: pretrained\nmodel.pretrained.folder: weights\n")
    assert load_config(path).model.pretrained.folder == str(tmp_path / "weights")
    with pytest.raises(lagwise.InputError, match="not both"):
        load_config(path, {"model.pretrained.revision": "main"})


def test_importing_it_imports_nothing_that_could_call_out():
    heavy = "{'torch', 'chronos', 'huggingface_hub'} & {*sys.modules}"
    code = f"import sys, lagwise.forecasting.pretrained; sys.exit(len({heavy}))"
    subprocess.run([sys.executable, "-c", code], check=True)
