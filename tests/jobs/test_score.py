"""`lagwise score`, held against the files that went out."""

import signal
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lagwise as api
from support.commands import lagwise
from support.forks import Command, die_at, linux_only
from support.intact import done, message
from support.pages import Page
from support.site import (
    GRID,
    LOAD,
    TRAINED,
    ZONE,
    at,
    before,
    configure,
    export,
    farms,
    trained,
)
from support.synthetic import make_frame

pytestmark = pytest.mark.usefixtures("workspace")
COSTS = {"forecast__costs": {"short": 3, "long": 1}}


def by_hand(rows, load):
    """The scores of delivered `rows`, the obvious way."""
    times = pd.DatetimeIndex(pd.to_datetime(rows["time"], utc=True)).tz_convert(ZONE)
    actual = load[times].to_numpy()
    naive = load[(times.tz_localize(None) - pd.Timedelta("7D")).tz_localize(ZONE)].to_numpy()

    def cost(bids):
        return np.mean([3 * (a - b) if a > b else b - a for a, b in zip(actual, bids, strict=True)])

    errors = actual - rows["forecast"]
    return {
        "points": len(rows),
        "mae": errors.abs().mean(),
        "mape": 100 * (errors / actual).abs().mean(),
        "wape": 100 * errors.abs().sum() / actual.sum(),
        "bias": errors.mean(),
        "coverage_90": 100 * ((rows["q05"] <= actual) & (actual <= rows["q95"])).mean(),
        "unadjusted_mae": (actual - rows["model_forecast"]).abs().mean(),
        "naive_mae": np.abs(actual - naive).mean(),
        "cost": cost(rows["bid"]),
        "total_cost": len(rows) * cost(rows["bid"]),
        "cost_of_forecast": cost(rows["forecast"]),
        "unadjusted_cost": cost(rows["bid"] - rows["forecast"] + rows["model_forecast"]),
        "naive_cost": cost(naive),
    }


def assert_row(scores, expected, kind="live", lead=0):
    rows = scores[scores["series"].isna() & (scores["lead"].fillna(0) == lead)]
    [row] = rows[rows["kind"] == kind].to_dict("records")
    assert {key: row[key] for key in expected} == pytest.approx(expected)


def test_what_went_out_is_scored_against_the_load_as_last_revised():
    trained()
    configure(**COSTS)
    api.backfill("2021-02-19", "2021-02-21", **GRID)
    assert "A backfill never went out" in message(lagwise("score"), 2)
    api.adjust("2021-02-23", add=40, reason="Match", **GRID)
    sent = []
    for day in (TRAINED, "2021-02-23", "2021-02-24"):
        export(before(day))
        sent.append(api.forecast(**GRID))
    revised = LOAD.mask(LOAD.index >= at("2021-02-23 12:00"), LOAD + 15)
    export(before("2021-02-24", revised))
    rows, scores = pd.concat(sent[:2], ignore_index=True), api.score(**GRID)
    assert_row(scores, by_hand(rows, revised))
    assert_row(scores, by_hand(rows[rows["time"].dt.hour == 6], revised), lead=7)

    said = done("score", "--start", "2021-02-23", "--end", "2021-02-23", "--out", "scores")
    assert_row(pd.read_csv("scores/score.csv"), expected := by_hand(sent[1], revised))
    page = Page(Path("scores/score.html").read_text()).text
    assert f"{expected['wape']:.2f}%" in said
    assert f"Without the adjustments {expected['unadjusted_mae']:.2f}"[:-1] in page
    assert "is not a date" in message(lagwise("score", "--start", "soon"), 2)


def test_a_total_has_its_own_row_and_does_not_count_twice():
    trained(fleet=True)
    api.forecast(**GRID)
    south = LOAD.mask(LOAD.index == at(f"{TRAINED} 06:00")) / 2 + 100
    export(farms("2021-02-23", farm_south=south.round(2)))
    scores = api.score(**GRID)
    rows = scores[scores["lead"].isna()].fillna({"series": "all"}).set_index("series")
    assert rows["points"].to_dict() == {"all": 7, "farm_north": 4, "farm_south": 3, "total": 3}
    assert rows["left_out"]["farm_south"] == 25
    assert rows["cost"].isna().all()


def test_percentages_are_left_out_for_a_load_that_crosses_zero():
    configure()
    export(before(TRAINED, load := LOAD - 1000))
    api.forecast(fallback=True, **GRID)
    export(before("2021-02-23", load))
    scores = api.score(**GRID)
    assert scores["mape"].isna().all()
    assert scores["mae"].notna().all()


@pytest.mark.system
@linux_only
def test_two_products_keep_each_bid_through_a_week_of_late_meters_a_clock_change_and_a_kill():
    true = make_frame(days=88)["load"].round(2).tz_convert(ZONE)
    products = {
        "day-ahead": {"issue_time": "09:00", "file": "out/{date}.csv"},
        "intraday": {
            "horizon": "4h",
            "stride": "1h",
            "file": "soon/{date}-{time}.csv",
            "sql": None,
        },
    }
    configure(products=products, **COSTS)
    export(before("2021-03-24", true))
    api.retrain(**GRID)
    bids = {}
    for day in range(24, 31):
        gate = f"2021-03-{day} 09:00"
        # Each morning's readings are provisional, and those of the 26th come late.
        provisional = true.mask(true.index >= at(f"2021-03-{day}"), true * 0.98)
        export(before("2021-03-25 20:00" if day == 26 else gate, provisional))
        words = ["forecast", "--at", gate, "--fallback"]
        if day == 29:
            killed = Command(*words, before=partial(die_at, "/outbox/file.lock", 1, 0)).wait()
            assert killed.status == -signal.SIGKILL
            done("monitor", "--product", "day-ahead")
            done(*words, "--product", "intraday")
        else:
            done(*words)
        for path in (Path(f"out/2021-03-{day + 1}.csv"), Path(f"soon/2021-03-{day}-0900.csv")):
            bids[path] = path.read_bytes()
        export(before(f"2021-03-{day} 20:00", true))
        assert "This is an update" in done("forecast")
        if day == 27:  # The clocks skip 02:00.
            export(before("2021-03-28 01:00", true))
            night = api.forecast(product="intraday", **GRID)
            assert [*night["time"].dt.hour] == [1, 3, 4]
    assert {path: path.read_bytes() for path in bids} == bids
    export(true)
    scores = api.score(**GRID)
    for kind, pattern in (("live", "*[0-9].csv"), ("update", "*.update.csv")):
        rows = pd.concat(map(pd.read_csv, Path("out").glob(pattern)), ignore_index=True)
        assert len(rows) == 7 * 24 - 1
        assert (rows["fallback"] == "late-load").sum() == 24 * (kind == "live")
        assert_row(scores[scores["product"] == "day-ahead"], by_hand(rows, true), kind)
    rows = pd.concat(map(pd.read_csv, Path("soon").glob("*.csv")), ignore_index=True)
    assert len(rows) == 14 * 4 + 3
    assert (rows["fallback"] == "late-load").sum() == 4
    assert_row(scores[scores["product"] == "intraday"], by_hand(rows, true))
    done("score", "--out", "scores")
    page = Page(Path("scores/score.html").read_text()).text
    order = ["The live day-ahead forecasts", "By product", "Forecast and load · day-ahead"]
    order += ["By lead", "day-ahead, live Lead", "day-ahead, update Lead", "intraday, live Lead"]
    assert sorted(order, key=page.index) == order
