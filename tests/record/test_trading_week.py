"""Two products through a week with late and then revised meters, a clock change and a kill."""

import signal
import sqlite3
from collections import defaultdict
from contextlib import closing
from functools import partial
from io import BytesIO
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lagwise as api
from lagwise.store.forecasts import ForecastStore
from lagwise.store.projects import Project
from support.forks import Command, die_then, linux_only
from support.intact import done
from support.site import GRID, ZONE, assert_history, at, before, configure, export
from support.synthetic import make_frame

pytestmark = [linux_only, pytest.mark.system, pytest.mark.usefixtures("workspace")]
TRUE = make_frame(days=87)["load"].round(2).tz_convert(ZONE)
WEEK = [f"2021-03-{day}" for day in range(24, 31)]
"""The clocks go forward on the 28th."""
SILENT, ESTIMATED, REVISED = at("2021-03-24 20:00"), at("2021-03-25 12:00"), at("2021-03-26 12:00")
"""The meters fall silent; estimates that are 4% low fill the gap; the true readings follow."""
KILLED = "2021-03-27"
PRODUCTS = {
    "bid": {"issue_time": "09:00", "file": "bids/{date}.csv"},
    "intraday": {"horizon": "6h", "file": "intraday/{date}-{time}.csv", "sql": None},
}


def metered(now):
    load = TRUE[TRUE.index < (SILENT if SILENT < now < ESTIMATED else now.floor("h"))]
    gap = (load.index >= SILENT) & (load.index < ESTIMATED)
    return load.mask(gap & (now < REVISED), (0.96 * load).round(2))


def operate(monkeypatch):
    """Run the week as a user's cron would. Returns every content that each file has had."""
    contents = defaultdict(set)

    def run(time, *words):
        now = at(time)
        monkeypatch.setattr(pd.Timestamp, "now", lambda tz=None: now.tz_convert(tz))
        export(metered(now))
        done(*words)
        for path in Path().glob("*/2021*.csv"):
            contents[path].add(path.read_bytes())

    forecast = ["forecast", "--at", "now", "--fallback", "--product"]
    run(f"{WEEK[0]} 00:00", "retrain")
    for day in WEEK:
        for time in ("00:10", "06:10"):
            run(f"{day} {time}", *forecast, "intraday")
        if day == KILLED:
            export(metered(now := at(f"{day} 09:05")))
            dying = partial(die_then, now, "/products/bid/forecasts/")
            ended = Command(*forecast, "bid", before=dying).wait()
            assert ended.status == -signal.SIGKILL
            assert not Path("bids/2021-03-28.csv").exists()
        run(f"{day} 09:10", *forecast, "bid")
        for time in ("12:10", "18:10"):
            run(f"{day} {time}", *forecast, "intraday")
        run(f"{day} 20:00", "forecast", "--product", "bid")
        if day == "2021-03-26":
            run(f"{day} 21:00", "retrain")
    run("2021-04-01 00:10", "score")
    return contents


def rows_of(files, folder):
    own = (text for path in files if path.parent.name == folder for text in files[path])
    return comparable(pd.concat(map(pd.read_csv, map(BytesIO, own))))


def comparable(rows):
    times = {key: pd.to_datetime(rows[key], utc=True) for key in ("issued", "time")}
    rows = rows.assign(**{key: one.dt.tz_convert(ZONE) for key, one in times.items()})
    rows = rows[["issued", "time", "kind", "fallback", "forecast", "bid"]].fillna({"fallback": ""})
    return rows.sort_values(["issued", "time"], ignore_index=True)


def test_each_bid_is_on_record_as_it_went_out(monkeypatch):
    configure(products=PRODUCTS, forecast__costs={"short": 3, "long": 1})
    files = operate(monkeypatch)
    # The run after the kill delivered the stored bid, and was itself that day's first update.
    assert [path.name for path in files if len(files[path]) > 1] == ["2021-03-28.update.csv"]
    assert_history(before("2021-04-01", TRUE))

    same = partial(pd.testing.assert_frame_equal, check_dtype=False, rtol=1e-9)
    sent = {"bid": rows_of(files, "bids"), "intraday": rows_of(files, "intraday")}
    for name, rows in sent.items():
        config = Project(config_file="lagwise.yaml").of_product(name).recall()
        same(comparable(ForecastStore.of(config).read("load", every_version=True)), rows)
    with closing(sqlite3.connect("sent.db")) as database:
        same(comparable(pd.read_sql("SELECT * FROM forecasts", database)), sent["bid"])

    bids = sent["bid"].query("kind == 'live'").groupby("issued")
    assert [*bids.groups] == [at(f"{day} 09:00") for day in WEEK]
    assert [*bids.size()] == [24, 24, 24, 23, 24, 24, 24]
    assert [*bids["fallback"].first()] == ["", "late-load", "", "", "", "", ""]
    intraday = sent["intraday"].drop_duplicates("issued").set_index("issued")["fallback"]
    assert [f"{time:%H:%M}" for time in intraday.index] == ["00:00", "06:00", "12:00", "18:00"] * 7
    assert [*intraday.index[intraday != ""]] == [at("2021-03-25 00:00"), at("2021-03-25 06:00")]

    scores = api.score(**GRID).query("series.isna() and lead.isna() and kind == 'live'")
    for name, cost in scores.set_index("product")["cost"].items():
        live = sent[name].query("kind == 'live'")
        error = TRUE[live["time"]].to_numpy() - live["bid"]
        assert cost == pytest.approx(np.maximum(3 * error, -error).mean())
    assert len(scores) == 2
