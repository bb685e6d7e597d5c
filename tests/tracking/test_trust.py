"""What is written to MLflow runs no code in a job, unless the project asks for that."""

import json
import pickle
import shutil
import sys
from pathlib import Path

import mlflow
import pytest

import lagwise
from lagwise.errors import InputError
from lagwise.store import services
from lagwise.store.projects import remember
from lagwise.tracking.registry import Registry
from lagwise.tracking.runs import TrackedRun
from support.synthetic import QUICK, make_frame, quick_config
from support.trained import model_until

CONFIG = quick_config(name="town")


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch, mlflow_template):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LAGWISE_HOME", str(tmp_path))
    shutil.copy(mlflow_template, services.mlflow_database())


@pytest.fixture(scope="module")
def pickled():
    settings = QUICK | {"model": "linear", "search": "none"}
    return lagwise.train(make_frame(step="6h"), timezone="Europe/Berlin", settings=settings).model


def register(model, *, elsewhere):
    """From `elsewhere`, the version is the champion, and this workspace has no copy of it."""
    with TrackedRun("town", "train") as run:
        Registry("town").register("grid", model, run)
    if elsewhere:
        shutil.rmtree(Registry("town").copies.folder)
    return next(Path.cwd().rglob(f"{run.id}/**/model.json"))


class Trace:
    def __reduce__(self):
        return Path.touch, (Path("ran"),)


def assert_refused(config, why):
    registry = Registry("town", config)
    for load in (registry.load, lambda s: registry.promote(s, 1)):
        with pytest.raises(InputError, match=rf"{why}.*operations\.allow_pickle"):
            load("grid")
    assert registry.copies.get("grid") is None


def test_a_pickle_is_not_opened_for_a_project_of_support_vector_models(pickled):
    register(pickled, elsewhere=True).with_name("pickles.pkl").write_bytes(pickle.dumps(Trace()))
    assert_refused(CONFIG, "is a pickle")
    assert not Path("ran").exists()


def test_a_class_that_only_the_model_names_is_not_imported():
    path = register(model_until("2021-03-01"), elsewhere=True)
    text, named = path.read_text(), {"method": "wave.Error"}
    sys.modules.pop("wave", None)
    for change in (
        lambda model: model["config"].update(select=[named]),
        lambda model: model["config"]["search"].update(named),
        lambda model: model["config"]["model"].update(members=["wave.Error"]),
        lambda model: model["params"].update(calendar=named),
        lambda model: model["backup"]["config"]["model"].update(named),
    ):
        stored = json.loads(text)
        change(stored["model"])
        path.write_text(json.dumps(stored))
        assert_refused(CONFIG, "names the class wave.Error")
    assert "wave" not in sys.modules

    stored, selector = json.loads(text), {"method": "sklearn.feature_selection.SelectKBest"}
    stored["model"]["config"]["select"] = [selector]
    path.write_text(json.dumps(stored))
    assert Registry("town", CONFIG.updated({"select": [selector]})).load("grid").version.number == 1


def test_a_pickle_opens_where_the_project_names_or_allows_one(pickled):
    register(pickled, elsewhere=True)
    named = CONFIG.updated({"model": "linear"})
    assert_refused(named.updated({"operations.allow_pickle": False}), "is a pickle")
    for config in (named, CONFIG.updated({"operations.allow_pickle": True})):
        loaded = Registry("town", config).load("grid")
        assert loaded.model.config.model.method == "linear"
        shutil.rmtree(Registry("town").copies.folder)
    remember(named)  # As by `lagwise train --set model=linear`.
    assert Registry("town", CONFIG).load("grid").version.number == 1


@pytest.mark.parametrize("switch", ["MODEL_CODE_EXECUTION", "PICKLE_DESERIALIZATION"])
@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_a_pickle_that_was_trained_here_opens_unless_mlflows_switch_is_off(
    pickled, switch, monkeypatch
):
    folder = register(pickled, elsewhere=False).parents[2]
    assert Registry("town", CONFIG).load("grid").version.number == 1
    monkeypatch.setenv(f"MLFLOW_ALLOW_{switch}", "false")
    with pytest.raises(InputError, match=switch):
        Registry("town", CONFIG.updated({"model": "linear"})).load("grid")
    with pytest.raises((InputError, mlflow.MlflowException), match=switch):
        mlflow.pyfunc.load_model(folder)
