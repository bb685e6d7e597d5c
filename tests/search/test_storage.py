"""Stored searches, with real databases and real processes."""

import multiprocessing
import os
import signal
import sys
import time

import optuna
import pytest
import sqlalchemy

from lagwise.config.search import SearchConfig
from lagwise.errors import InputError, LagwiseError
from lagwise.search.storage import open_study
from lagwise.search.study import run_search
from support.postgres import postgres_server

CONFIG = SearchConfig(trials=12, jobs=2, space={"x": {"low": -1, "high": 1}})
# Forking saves each process the seconds that importing takes.
fork = multiprocessing.get_context("fork")


def square(params):
    return params["x"] ** 2


def search(storage, objective=square, config=CONFIG, **options):
    return run_search(objective, config, seed=0, storage=storage, study_name="a/é", **options)


def stored(storage):
    return optuna.load_study(study_name="a/é", storage=storage)


def writing_to(log):
    def objective(params):
        with log.open("a") as file:
            file.write(f"{params['x']!r}\n")
        return square(params)

    return objective


def same(one, other):
    return one.trials.drop(columns="seconds").equals(other.trials.drop(columns="seconds"))


@pytest.fixture
def sqlite(tmp_path):
    return f"sqlite:///{tmp_path}/new folder/studies.db"


@pytest.fixture(scope="module")
def server():
    with postgres_server() as running:
        yield running


@pytest.fixture(params=["sqlite", "postgres"])
def storage(request, sqlite):
    if request.param == "sqlite":
        return sqlite
    return request.getfixturevalue("server").url(request.node.originalname[:40])


@pytest.mark.system
def test_a_kill_in_the_middle_of_a_batch_loses_and_repeats_no_finished_trial(storage, tmp_path):
    def die(stage, done, total):
        if done == 7:
            os.kill(os.getpid(), signal.SIGKILL)

    child = fork.Process(target=search, args=[storage], kwargs={"progress": die})
    child.start()
    child.join()
    assert child.exitcode == -signal.SIGKILL
    assert [trial.state.name for trial in stored(storage).trials] == ["COMPLETE"] * 7

    log = tmp_path / "calls"
    resumed = search(storage, writing_to(log))
    assert len(log.read_text().split()) == 5
    assert same(resumed, search(None))
    assert stored(storage).best_params == resumed.best_params
    assert same(search(storage, pytest.fail), resumed)


@pytest.mark.system
def test_kills_at_any_moment_from_the_first_start_on(sqlite):
    for delay in (0.01, 0.03, 0.06, 0.1, 0.15, 0.2, 0.3):
        child = fork.Process(target=search, args=[sqlite])
        child.start()
        time.sleep(delay)
        child.kill()
        child.join()
    assert same(search(sqlite), search(None))
    assert len(stored(sqlite).trials) == 12


@pytest.mark.system
def test_first_starts_at_once_do_the_work_once(storage, tmp_path):
    log = tmp_path / "calls"

    def start():
        search(storage, writing_to(log))
        os._exit(0)  # Without the exit hooks that other tests' libraries left in the parent.

    children = [fork.Process(target=start) for _ in range(3)]
    for child in children:
        child.start()
    for child in children:
        child.join()
    assert [child.exitcode for child in children] == [0, 0, 0]
    assert sorted(map(float, log.read_text().split())) == sorted(search(None).trials["param_x"])
    assert len(stored(storage).trials) == 12


def test_a_budget_may_grow_but_the_space_may_not_change(sqlite):
    first = search(sqlite)
    longer = search(sqlite, config=CONFIG.model_copy(update={"trials": 14, "jobs": 1}))
    assert len(longer.trials) == 14 and longer.trials[:12].equals(first.trials)
    with pytest.raises(InputError, match="other settings"):
        search(sqlite, config=SearchConfig(space={"x": {"low": 0, "high": 1}}))


def test_a_newer_format_is_refused(sqlite):
    search(sqlite, config=CONFIG.model_copy(update={"trials": 1}))
    stored(sqlite).set_user_attr("lagwise", {"format": 2})
    with pytest.raises(InputError, match="Upgrade Lagwise"):
        search(sqlite)


@pytest.mark.parametrize("url", ["studies.db", "sqlite://", "redis://localhost"])
def test_other_storages_are_refused(url):
    with pytest.raises(InputError, match=r"sqlite:///studies\.db"):
        search(url)


def test_a_damaged_file_gives_one_message(tmp_path):
    (tmp_path / "s.db").write_text("not a database, " * 100)
    with pytest.raises(LagwiseError, match=r"s\.db failed: file is not a database"):
        search(f"sqlite:///{tmp_path}/s.db")


@pytest.mark.system
def test_an_outage_gives_one_message_without_the_password_and_loses_nothing(server, caplog):
    url = server.url("outage").replace("+psycopg2", "")

    def crash(stage, done, total):
        if done == 3:
            server.stop()

    try:
        for _ in ("in the middle", "from the start"):
            with pytest.raises(LagwiseError, match="run the command again") as caught:
                search(url, progress=crash)
            assert server.password not in str(caught.value)
    finally:
        server.start()
    assert "Traceback" not in caplog.text
    assert same(search(url), search(None))


def test_a_missing_driver_names_its_extra(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "psycopg2", None)
    with pytest.raises(InputError, match=r"\.\[postgres\]"):
        search(f"postgresql:///studies?host={tmp_path}")


def test_a_stop_while_the_tables_are_made_leaves_no_half_made_database(tmp_path):
    def stop(connection, cursor, statement, *rest):
        if "CREATE UNIQUE INDEX" in statement:
            raise KeyboardInterrupt

    storage = f"sqlite:///{tmp_path / 'optuna.db'}"
    sqlalchemy.event.listen(sqlalchemy.Engine, "before_cursor_execute", stop)
    try:
        with pytest.raises(KeyboardInterrupt), open_study(storage, "a", {}):
            pass
    finally:
        sqlalchemy.event.remove(sqlalchemy.Engine, "before_cursor_execute", stop)
    for _ in range(2):
        with open_study(storage, "a", {}):
            pass
    assert optuna.get_all_study_names(storage) == ["a"]
