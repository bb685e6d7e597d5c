"""What went out at the issue time stays on record and in its file. A later run lies beside it."""

from pathlib import Path

import pandas as pd
import pytest

import lagwise as api
from lagwise.config import load_config
from lagwise.jobs.forecast import forecast
from lagwise.jobs.keeping import STANDS
from lagwise.store.forecast_rows import standing
from lagwise.store.forecasts import ForecastStore
from lagwise.store.projects import Project
from support.network import assert_sums
from support.site import (
    GRID,
    LOAD,
    at,
    before,
    configure,
    configure_farms,
    export,
    farms,
    in_file,
    in_table,
)

pytestmark = pytest.mark.usefixtures("workspace")
GATE, EVENING = "2021-02-22 06:00", "2021-02-22 18:00"
HIGHER = LOAD.mask(LOAD.index >= at(GATE), 1.06 * LOAD)


def scheduled(time, series=()):
    project = Project(config_file="lagwise.yaml")
    return forecast(project, series=series, scheduled=at(time), fallback=True).table


def bid(file="latest.csv", until=GATE):
    configure(forecast__issue_time="06:00", operations__forecast__file=file)
    export(before("2021-02-21"))
    api.retrain(**GRID)
    export(before(until))
    return scheduled("2021-02-22 06:10")


@pytest.mark.parametrize(
    ("pattern", "name", "run"),
    [
        ("latest.csv", "latest", lambda: api.forecast(**GRID)),
        ("out/{date}.csv", "out/2021-02-23", lambda: scheduled(EVENING)),
    ],
)
def test_a_later_run_is_an_update_beside_the_bid(pattern, name, run):
    first, sent = bid(pattern), Path(f"{name}.csv").read_bytes()
    export(before(EVENING, HIGHER))
    update = run()
    assert (set(update["kind"]), set(update["issued"])) == ({"update"}, {at(EVENING)})
    assert (update["forecast"] != first["forecast"]).all()
    api.adjust("2021-02-23", add=50, reason="Match", **GRID)
    assert Path(f"{name}.csv").read_bytes() == sent
    assert in_file(f"{name}.update.csv")["forecast"].tolist() == pytest.approx(
        (update["forecast"] + 50).tolist()
    )
    kinds = in_table().groupby("issued")["kind"].first().to_dict()
    assert kinds == {at(GATE): "live", at(EVENING): "update"}
    stands = standing(ForecastStore.of(load_config(Path("lagwise.yaml"))).read("load"))
    assert stands["forecast"].tolist() == first["forecast"].tolist()


@pytest.mark.parametrize(
    "run", [lambda: api.forecast(**GRID), lambda: scheduled("2021-02-22 06:10")]
)
def test_meters_that_come_after_the_bid_do_not_rewrite_it(run, monkeypatch):
    assert set(bid(until="2021-02-21 12:00")["fallback"]) == {"late-load"}
    sent, now = Path("latest.csv").read_bytes(), at("2021-02-22 08:30")
    export(before(GATE))
    monkeypatch.setattr(pd.Timestamp, "now", lambda tz=None: now.tz_convert(tz))
    update = run()
    assert update[["kind", "issued", "fallback"]].iloc[0].tolist() == ["update", now, ""]
    assert Path("latest.csv").read_bytes() == sent


@pytest.mark.parametrize("when", [None, GATE])
def test_a_run_for_the_bid_s_own_time_does_not_rewrite_it(when):
    bid()
    sent = Path("latest.csv").read_bytes()
    export(before(GATE, LOAD.mask(LOAD.index >= at("2021-02-21"), LOAD + 30)))
    assert STANDS in api.forecast(at=when, **GRID).attrs["notes"]
    assert Path("latest.csv").read_bytes() == sent


def test_an_early_forecast_gives_way_to_the_first_from_the_issue_time_on():
    configure(forecast__issue_time="10:00")
    export(before(GATE))
    api.retrain(**GRID)
    for time, kind in ((GATE, "live"), ("2021-02-22 12:00", "live"), (EVENING, "update")):
        export(before(time))
        assert set(api.forecast(**GRID)["kind"]) == {kind}
    assert set(in_file()["issued"]) == {at("2021-02-22 12:00")}


def test_totals_add_up_in_the_bid_and_in_the_update():
    configure_farms(forecast__issue_time="06:00")
    export(farms(GATE))
    api.retrain(**GRID)
    scheduled("2021-02-22 06:10")
    export(farms(EVENING, farm_north=HIGHER))
    scheduled(EVENING, ["farm_north"])
    for file, issued in (("latest.csv", GATE), ("latest.update.csv", EVENING)):
        assert set(in_file(file)["issued"]) == {at(issued)}
        assert_sums(in_file(file), {"total": ["farm_north", "farm_south"]})
