"""A series stays itself, and no total counts anything twice."""

import numpy as np
import pandas as pd
import pytest

import lagwise as api
from support.commands import lagwise
from support.intact import done, message
from support.network import assert_sums
from support.site import (
    FARMS,
    GRID,
    TRAINED,
    assert_all_agree,
    assert_history,
    at,
    before,
    configure,
    configure_farms,
    export,
    farms,
    in_table,
    trained,
)

pytestmark = pytest.mark.usefixtures("workspace")
DAY, SOUTH = "2021-02-27", FARMS["farm_south"]


def respelt(name, since=TRAINED, day=DAY):
    """The export, with another name in the south's rows from `since` on."""
    south = before(day, SOUTH)
    return farms(day) | {"farm_south": south[south.index < at(since)], name: south[since:]}


def assert_counted_once(south="farm_south"):
    sent = assert_all_agree()
    assert set(sent["series"]) == {"farm_north", south, "total"}
    assert set(sent["fallback"]) == {""}
    assert_sums(sent, {"total": ["farm_north", south]})
    assert_history(before(DAY, SOUTH), south)
    assert_history(before(DAY, sum(FARMS.values())), "total")
    return sent


@pytest.mark.parametrize("name", ["FARM_South", " farm _south"])
@pytest.mark.parametrize("whole", [True, False], ids=["the whole export", "its new rows"])
def test_a_name_in_another_case_or_spacing_is_the_same_series(name, whole):
    trained(fleet=True)
    export({key: load if whole else load[TRAINED:] for key, load in respelt(name).items()})
    done("forecast")
    assert_counted_once()
    export(farms(DAY))
    done("forecast")
    assert_counted_once()


def test_two_spellings_for_the_same_time_are_two_series_and_stay_so():
    configure_farms()
    export(farms(TRAINED, farm_South=SOUTH * 3))
    done("forecast", "--fallback")
    export({"farm_South": before(DAY, SOUTH * 3)})
    done("forecast", "--fallback")
    assert_history(before(DAY, SOUTH * 3), "farm_South")
    assert_history(before(TRAINED, SOUTH), "farm_south")


def test_a_measured_total_in_another_case_is_no_member_of_itself():
    configure_farms(fleet__totals={"total": ["*"]})
    export(farms(DAY, Total=sum(FARMS.values())))
    done("forecast", "--fallback")
    assert_history(before(DAY, sum(FARMS.values())), "total")


@pytest.mark.parametrize("noticed", ["at once", "later"])
def test_a_renamed_series_keeps_its_history_model_forecasts_and_adjustments(noticed):
    trained(fleet=True)
    done("forecast")
    api.adjust(DAY, add=50, reason="Harvest", series="farm_south", **GRID)
    export({name: load[TRAINED:] for name, load in respelt("farm_2").items()})
    if noticed == "later":
        assert "fleet.renamed" in done("forecast", "--fallback")
        api.adjust(DAY, add=50, reason="Harvest, again", series="farm_2", **GRID)
    configure_farms(fleet__renamed={"farm_south": "farm_2"})
    shown = api.forecast(dry_run=True, **GRID)
    assert "'farm_south' goes on as 'farm_2'" in done("forecast")

    sent = assert_counted_once("farm_2")
    own = sent[sent["series"] == "farm_2"]
    np.testing.assert_allclose(own["forecast"] - own["model_forecast"], 50)
    np.testing.assert_allclose(shown.loc[shown["series"] == "farm_2", "forecast"], own["forecast"])
    assert set(in_table().query("issued == @own.issued.iloc[0]")["series"]) == set(sent["series"])
    assert api.monitor(**GRID).set_index("series").at["farm_2", "forecasts"] == 1

    configure_farms()  # The key has done its work.
    assert api.retrain(**GRID).set_index("series").at["farm_2", "champion"] == "2"
    export(farms(DAY))
    configure_farms(fleet__renamed={"farm_2": "farm_south"})
    done("forecast")
    assert_counted_once()


def test_a_join_tells_of_values_that_differ():
    trained(fleet=True)
    south = before(DAY, SOUTH)["2021-02-20":]
    export({"farm_2": south.mask(south.index == south.index[0], 1.0)})
    done("forecast", "--fallback")
    configure_farms(fleet__renamed={"farm_south": "farm_2"})
    assert "differed in 1 value" in done("forecast", "--fallback")


def test_a_renamed_column_goes_on_with_its_model_in_mlflow():
    configure(fleet__lean=False, data__target="load")
    export(before(TRAINED))
    api.retrain(**GRID)
    before(DAY).rename("demand").to_csv("load.csv")
    configure(fleet__lean=False, data__target="demand", fleet__renamed={"load": "demand"})
    assert "demand, issued 2021-02-27 00:00 CET, model version 1" in done("forecast")
    assert "promoted 2" in done("retrain")
    assert "now version 1" in done("rollback")
    assert_history(before(DAY), "demand")


@pytest.mark.parametrize(
    ("settings", "told"),
    [
        ({"fleet__renamed": {"farm_south": "farm_north"}}, "cannot be one series"),
        ({"fleet__renamed": {"a": "b", "b": "a"}}, "would end up with the name"),
        ({"fleet__renamed": {"a": "b"}, "fleet__retired": ["a"]}, "which is now 'b'"),
    ],
)
def test_a_rename_that_cannot_be_is_refused(settings, told):
    trained(fleet=True)
    configure_farms(**settings)
    assert told in message(lagwise("forecast"), 2)
    configure_farms()
    done("history", "--out", "all.csv")
    assert pd.read_csv("all.csv")["series"].value_counts().to_dict() == dict.fromkeys(FARMS, 196)
