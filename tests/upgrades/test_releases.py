"""A whole workspace that a release made, with MLflow's database and pickled models, still works.

If one of these fails, mend the code.
"""

import inspect
import json
import pkgutil
import tarfile
from pathlib import Path

import mlflow
import numpy as np
import pandas as pd
import pytest
from prefect.flows import load_flow_from_entrypoint

import lagwise as api
from lagwise.jobs.history import ingests
from lagwise.store import services
from lagwise.store.forecast_rows import NUMBERS
from lagwise.store.projects import Project
from support.intact import done, files
from support.network import write_feeders
from support.public import FUNCTIONS, OTHERS
from support.site import GRID, assert_all_agree, history, in_file, in_table

RELEASES = sorted(Path(__file__).parent.glob("release-*.tar.xz"))


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def released(request, workspace, tmp_path, monkeypatch):
    """What that release forecast, by project."""
    with tarfile.open(request.param) as archive:
        archive.extractall(tmp_path, filter="data")
    monkeypatch.setenv("LOAD_FILE", "load.csv")
    return {
        path.parent.name: pd.read_csv(path) for path in Path("expected").glob("*/forecasts.csv")
    }


def test_every_champion_forecasts_the_same_by_command_and_by_pyfunc(released, monkeypatch):
    assert len(released) == 5
    for name, expected in released.items():
        assert "model version 1" in done("forecast", "--name", name, "--out", name)
        monkeypatch.setenv("MLFLOW_TRACKING_URI", services.tracking_uri())
        served = mlflow.pyfunc.load_model(f"models:/{name}.load@champion")
        for table in (
            pd.read_csv(f"{name}/forecasts.csv"),
            served.predict(pd.read_csv("load.csv")),
        ):
            # Nothing is fitted, so only rounding may differ between processors and libraries.
            np.testing.assert_allclose(table[NUMBERS], expected[NUMBERS], rtol=1e-5)


def test_the_other_jobs_go_on_from_it(released):
    name = ["--name", "partially-linear"]
    assert "3 kept" in done("backfill", *name, "--start", "2021-02-20", "--end", "2021-02-22")
    assert "skipped 1" in done("retrain", *name)
    assert "promoted 2" in done(
        "retrain", *name, "--search", "--set=operations.retrain.tolerance=99"
    )
    assert "now version 1" in done("rollback", *name)
    assert "stale" in done("monitor", *name)


def test_its_deployments_find_their_flows_and_keep_their_parameters(released):
    deployments = json.loads(Path("expected/deployments.json").read_text())
    assert len(deployments) >= 6
    for entrypoint, before in deployments.items():
        now = load_flow_from_entrypoint(entrypoint).parameters
        assert set(now.required) <= set(before["required"])
        for name, field in before["properties"].items():
            kept = {key: field.get(key) for key in ("type", "format", "default")}
            assert {key: now.properties[name].get(key) for key in kept} == kept


@pytest.fixture
def network(workspace, tmp_path, monkeypatch):
    """The project that `make_release.operate` left, and what it had delivered."""
    with tarfile.open(Path(__file__).with_name("release-8acdb80.tar.xz")) as archive:
        archive.extractall(tmp_path, filter="data")
    monkeypatch.chdir("network")
    monkeypatch.setenv("FEEDER_FILE", "load.csv")
    return in_file()


def test_an_operated_network_opens_whole_and_looking_at_it_changes_nothing(network, workspace):
    stored, source = files(workspace.project("grid")), pd.read_csv("load.csv").dropna()
    assert "revised 4 values" in done("history")
    for name, rows in source.groupby("feeder"):
        assert history(name).tolist() == rows["load"].tolist()
    assert api.adjustments(**GRID)["withdrawn_reason"].fillna("").tolist() == ["", "", "Called off"]
    pd.testing.assert_frame_equal(assert_all_agree(), network)
    done("forecast", "--dry-run")
    assert files(workspace.project("grid")) == stored

    table = in_table()
    done("forecast")
    pd.testing.assert_frame_equal(assert_all_agree(), network)
    pd.testing.assert_frame_equal(in_table(), table)


def test_its_revision_can_be_undone_and_its_adjustment_follows_a_new_unit(network):
    revised = history("a")
    [number] = [one.number for one in ingests(Project(config_file="lagwise.yaml"), ["a"])[1:]]
    done("history", "--undo", number)
    assert (revised - history("a")).round(6).value_counts().to_dict() == {0: 252, 50: 4}

    write_feeders("2021-03-14")
    rows = pd.read_csv("load.csv")
    rows.loc[rows["time"] >= "2021-03-11", "load"] /= 1000
    rows.to_csv("load.csv", index=False)
    done("forecast")
    sent = assert_all_agree().query("series == 'a'")
    np.testing.assert_allclose(sent["forecast"] - sent["model_forecast"], 0.1)


def test_it_gains_a_product_and_goes_on_with_its_champions_record_and_adjustments(network):
    table, intraday = in_table(), {"horizon": "12h", "stride": "6h", "file": "now.csv", "sql": None}
    with Path("lagwise.yaml").open("a") as config:
        config.write(f"products: {json.dumps({'intraday': intraday, 'day-ahead': {}})}\n")
    api.retrain(product="intraday", **GRID)
    sent = api.forecast(**GRID)
    pd.testing.assert_frame_equal(in_file(), network)
    pd.testing.assert_frame_equal(in_table(), table)
    assert {*sent["model_version"]} == {"1"}
    own = in_file("now.csv").query("series == 'a'")
    np.testing.assert_allclose(own["forecast"] - own["model_forecast"], [100, 100])

    write_feeders("2021-03-10")
    scores = api.score(series="a", **GRID).query("series == 'a' and lead.isna()")
    assert scores.set_index("product")["points"].to_dict() == {"day-ahead": 8, "intraday": 2}


def test_the_bias_that_its_monitor_stored_takes_todays_sign(network, workspace):
    stored = json.loads((workspace.project("grid") / "logbook.json").read_text())["series"]["a"]
    [of_many] = [one for one in api.status(**GRID)["series"] if one["name"] == "a"]
    [scored_anew] = api.status(series="a", **GRID)["series"]
    old, *new = (one["judged"]["days"][-1]["bias"] for one in (stored, of_many, scored_anew))
    assert old < 0
    assert new == pytest.approx([-old, -old])
    assert of_many["forecast"]["notes"] == stored["forecast"]["notes"] != []


def broken_calls(released, function):
    """The parameters by which a call that fitted `released` now fails, or means something else."""
    before = inspect.signature(eval(f"lambda {released}: None")).parameters
    now, broken = inspect.signature(function).parameters, []
    for place, (name, old) in enumerate(before.items()):
        new = now.get(name)
        if old.kind is old.KEYWORD_ONLY:
            fits = new and new.kind in (old.kind, old.POSITIONAL_OR_KEYWORD)
        else:
            fits = new and new.kind is old.kind
            fits = fits and (old.kind is old.VAR_KEYWORD or [*now].index(name) == place)
        if fits and old.default is not old.empty:
            fits = new.default is not new.empty and old.default in (..., new.default)
        broken += [] if fits else [name]
    added = (new for name, new in now.items() if name not in before)
    return broken + [new.name for new in added if new.default is new.empty]


@pytest.mark.parametrize(
    ("function", "broken"),
    [
        (lambda a, b=1, c=2, d=3: 0, []),
        (lambda a, d=3, b=1, *, c=2: 0, ["b"]),
        (lambda a, *, b=1, c=2: 0, ["b"]),
        (lambda a, b=5, *, c: 0, ["b", "c"]),
        (lambda a, b=1, *, d: 0, ["c", "d"]),
    ],
)
def test_a_moved_lost_or_required_parameter_and_another_default_break_calls(function, broken):
    assert broken_calls("a, b=1, *, c=2", function) == broken


@pytest.mark.parametrize("place", FUNCTIONS)
def test_a_public_function_takes_every_call_that_it_took(place):
    assert broken_calls(FUNCTIONS[place], pkgutil.resolve_name(place)) == []


@pytest.mark.parametrize("place", OTHERS)
def test_a_public_class_or_table_has_what_it_had(place):
    found = pkgutil.resolve_name(place)
    fields = [getattr(found, key, ()) for key in ("model_fields", "__dataclass_fields__")]
    has = {*found} if isinstance(found, dict) else {*dir(found)}.union(*fields)
    assert {*OTHERS[place].split()} - has == set()


def test_an_input_error_is_caught_as_it_was():
    assert {api.LagwiseError, ValueError} <= {*api.InputError.__mro__}
