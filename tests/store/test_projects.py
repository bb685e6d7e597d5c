import json
import os
from importlib import resources
from pathlib import Path

import pytest

from lagwise.config import load_config
from lagwise.errors import InputError
from lagwise.store.projects import DEMO, Project, remember
from lagwise.store.workspace import Workspace


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LAGWISE_HOME", str(tmp_path / "home"))


def trained(name, when=0, source="load.csv", **settings):
    data = {"sources": source, "timezone": "Asia/Seoul", "temperature": "heat"}
    config = load_config(None, {"name": name, "data": data, **settings})
    remember(config)
    os.utime(Workspace.current().project(name) / "project.json", (when, when))
    return config


def test_without_a_file_the_project_trained_last_is_meant_and_never_the_demo():
    trained(DEMO, 3)
    assert Project().recall().name == DEMO
    north, south = trained("north", 1), trained("../south", 2)
    assert Project().recall() == south
    assert Project(settings={"name": "north"}).recall() == north
    with pytest.raises(InputError, match=r"no project 'east'.*north"):
        Project(settings={"name": "east"}).recall()


def test_flags_change_the_remembered_config_and_new_files_start_afresh(tmp_path):
    trained("north", calendar={"country": "KR"})
    newer = Project(settings={"data.sources": ["new.csv"]})
    assert newer.recall().data.sources == [str(tmp_path / "new.csv")]
    assert (newer.recall().data.timezone, newer.recall().calendar.country) == ("Asia/Seoul", "KR")
    assert (newer.load().name, newer.load().data.timezone) == ("lagwise", None)
    other = Project(settings={"recipe": "gmdh"}).load()
    assert (other.name, other.model.method, other.calendar.country) == ("north", "nu-svr", "KR")


def test_a_config_file_rules_and_the_last_training_fills_in_how_its_data_is_read():
    trained("north")
    Path("lagwise.yaml").write_text("name: north\nseed: 4\ndata: {sources: load.csv, stamp: end}")
    config = Project(config_file="lagwise.yaml").recall()
    assert (config.seed, config.data.stamp, config.data.temperature) == (4, "end", ["heat"])
    assert Project(config_file="lagwise.yaml").load().data.temperature == []
    south = trained("south", source="south.csv")
    assert Project(config_file="lagwise.yaml", settings={"name": "south"}).recall() == south


def test_a_credential_is_not_kept_but_a_variable_is():
    trained("open", source="https://example.org/load.csv?key=${KEY}")
    assert Project().recall().data.sources == ["https://example.org/load.csv?key=${KEY}"]
    trained("secret", 1, source="https://example.org/load.csv?key=abc123")
    with pytest.raises(InputError, match="VARIABLE"):
        Project().recall()


def test_an_empty_workspace_and_a_newer_format_are_told():
    with pytest.raises(InputError, match="lagwise train"):
        Project().recall()
    trained("north")
    file = Workspace.current().project("north") / "project.json"
    file.write_text(json.dumps({"format": 99, "config": {}}))
    with pytest.raises(InputError, match="Upgrade"):
        Project().recall()


def test_the_example_projects_are_valid():
    files = list((resources.files("lagwise.conf") / "examples").glob("*.yaml"))
    assert files
    for file in files:
        assert Project(config_file=str(file)).load().name == file.stem


def test_a_file_changes_the_feed_key_by_key_and_can_end_it(tmp_path):
    feed = {"data.location": "37.5,127", "data.feed.url": "http://127.0.0.1:8080"}
    trained("lagwise", **feed)
    file = tmp_path / "lagwise.yaml"
    file.write_text("data: {sources: load.csv, feed: {timeout: 5}}")
    data = Project(config_file=str(file)).recall().data
    assert (data.location, data.feed.url, data.feed.timeout) == (
        ["37.5,127"],
        feed["data.feed.url"],
        5,
    )
    file.write_text("data: {sources: load.csv, location: []}")
    assert Project(config_file=str(file)).recall().data.location == []
