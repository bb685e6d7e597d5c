from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from lagwise.config.data import DataConfig
from lagwise.errors import InputError
from lagwise.store.intake import ingest
from lagwise.store.projects import Project
from lagwise.store.totals import _read_parents, ended_series
from support.network import TOTALS, WITH_NEW, feeders, write_feeders, write_project


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LAGWISE_HOME", str(tmp_path / "home"))
    write_feeders("2021-02-01")


def ingested(totals, **settings):
    write_project(fleet__totals=totals, **settings)
    return ingest(Project(config_file="lagwise.yaml").load())


def load_of(found, name):
    return found.read(name).frame["load"].dropna().tz_convert("Europe/Berlin")


def test_a_member_counts_from_its_first_reading_and_once_retired_until_its_last():
    write_feeders("2021-02-01", new="2021-01-20", ends={"d": "2021-01-25"})
    assert f"{load_of(ingested(WITH_NEW), 'all').index[-1]:%F}" == "2021-01-24"

    found, frame = ingested(WITH_NEW, fleet__retired="d"), feeders().loc[:"2021-01-31"]
    assert "d" not in found.names
    frame.loc[:"2021-01-19", "new"] = frame.loc["2021-01-25":, "d"] = 0
    np.testing.assert_allclose(load_of(found, "all"), frame[[*"abcd", "new"]].sum(axis="columns"))


def test_a_small_members_gap_is_estimated_and_revised_when_its_load_comes():
    rows = pd.read_csv("load.csv")
    rows.loc[rows["feeder"] == "d", "load"] /= 10
    late = (rows["feeder"] == "d") & (rows["time"] >= "2021-01-31")
    rows[~late].to_csv("load.csv", index=False)
    estimated = load_of(ingested(TOTALS), "south")
    rows.to_csv("load.csv", index=False)
    found = ingested(TOTALS)
    assert found.added["south"].ingest.revised == 4
    np.testing.assert_allclose(estimated, load_of(found, "south"), rtol=0.005)


def test_totals_come_from_parent_columns_or_patterns():
    Path("parents.csv").write_text(
        "feeder,sub,area\na,north,all\nb,north,all\nc,south,all\nd,south,all\n"
    )
    found = ingested("parents.csv", fleet__parent_column=["sub", "area"])
    assert {name: list(own) for name, own in found.hierarchy.members.items()} == TOTALS
    assert ingested({"all": ["*"]}).hierarchy.leaves == {"all": [*"abcd"]}


@pytest.mark.parametrize("members", [["a", "b", "c"], ["007", "2021", "31"]])
@pytest.mark.parametrize("file", ["parents.csv", "parents.xlsx"])
def test_a_table_of_parents_needs_no_times_and_keeps_its_names_as_written(file, members):
    table = pd.DataFrame({"feeder": members, "parent": ["01", "01", "NA"]})
    if file.endswith("csv"):
        table.to_csv(file, index=False, sep=";")
    else:
        table.to_excel(file, index=False)
    assert _read_parents(file, ["parent"], DataConfig()) == {"01": members[:2], "NA": members[2:]}


@pytest.mark.filterwarnings("ignore")
def test_a_row_with_more_cells_than_the_header_is_refused():
    Path("parents.csv").write_text("feeder,parent\nHall 1, east,north\nb,north\n")
    with pytest.raises(InputError, match="not a table"):
        _read_parents("parents.csv", ["parent"], DataConfig())


def test_the_parent_may_stand_beside_the_load():
    rows = pd.read_csv("load.csv")
    rows.assign(parent=np.where(rows["feeder"] < "c", "north", "south")).to_csv(
        "load.csv", index=False
    )
    assert ingested("load.csv").hierarchy.leaves == {"north": ["a", "b"], "south": ["c", "d"]}


@pytest.mark.parametrize(
    ("totals", "message"),
    [
        ({"x": ["a", "y"], "y": ["b", "x"]}, "they go in a circle, as '.' holds '.' holds"),
        ({"x": ["x"]}, "circle"),
        ({"north": ["a", "bb"]}, "'north' has the member 'bb', which is neither.*'b'"),
        ({"x": ["a", "b"], "y": ["x", "a"]}, "'y' would count 'a' twice"),
        ({"x": []}, "'x' has no members"),
        (["a", "b"], "Give each total's members"),
        ("nowhere.csv", "nowhere.csv"),
    ],
)
def test_a_mistake_in_the_totals_is_refused_before_anything_is_stored(totals, message):
    with pytest.raises(InputError, match=message):
        ingested(totals)
    assert not list(Path().rglob("*.parquet"))


@pytest.mark.parametrize("left", [{}, {"south": ["c", "d"]}], ids=["no totals", "another total"])
def test_a_total_that_is_taken_out_goes_on_as_a_series_if_the_sources_measure_it(left):
    rows = pd.read_csv("load.csv")
    metered = rows[rows["feeder"] < "c"].groupby("time", as_index=False)["load"].sum()
    pd.concat([rows, metered.assign(feeder="north")]).to_csv("load.csv", index=False)
    ingested(TOTALS)
    found = ingested(left)
    assert "north" in found.names
    assert ended_series(found.config) == {"south", "all"} - left.keys()
