"""The model learns what a named range does to the load, in a backtest and in daily operation."""

import numpy as np
import pandas as pd
import pytest

import lagwise
from lagwise.cleaning.clean import clean
from lagwise.features.ranges import range_feature
from lagwise.features.view import Rows, View
from lagwise.pipeline.chain import run_chain
from support.operated import write_config
from support.synthetic import make_frame, make_series, quick_config

PAST = ["2021-01-26..2021-02-19", "2021-03-17..2021-04-09", "2021-05-06..2021-05-28"]
NEXT = "2021-06-22..2021-07-16"
PLAIN = {"search__method": "none", "model__members": ["steady"]}


def load(ranges=(*PAST, NEXT), factor=1.25):
    frame = make_frame(days=175, step="6h", zone="UTC")
    days = frame.index.strftime("%Y-%m-%d")
    for one in ranges:
        frame.loc[(days >= one[:10]) & (days <= one[12:]), "load"] *= factor
    return frame


def first_day_error(forecasts, frame):
    day = forecasts.set_index("time")["forecast"].loc[NEXT[:10]]
    return abs(day.sum() / frame.loc[NEXT[:10], "load"].sum() - 1)


@pytest.mark.parametrize("select", [[], ["relevance"]])
def test_a_term_is_foreseen_on_its_first_day(select):
    series = make_series(load(), step="6h", zone="UTC")
    errors = [
        first_day_error(run_chain(series, quick_config(**settings)).forecasts, series.frame)
        for holidays in (dict.fromkeys([*PAST, NEXT], "term"), {})
        if (settings := PLAIN | {"select": select, "calendar__holidays": holidays})
    ]
    assert errors[0] < 0.05 and errors[1] > 0.15


def test_a_first_closure_that_is_off_gets_a_weekends_load():
    series = make_series(load([NEXT], 0.86), step="6h", zone="UTC")
    config = quick_config(**PLAIN, calendar={"holidays": {NEXT: "shut"}, "days_off": "shut"})
    assert first_day_error(run_chain(series, config).forecasts, series.frame) < 0.1


def test_a_month_gets_the_share_of_its_days_in_the_range():
    months = pd.date_range("2020", periods=24, freq="MS", tz="UTC", unit="us")
    series = make_series(
        pd.DataFrame({"load": np.arange(24.0) + 50}, months), step="1M", zone="UTC"
    )
    config = quick_config(calendar__holidays={"2020-04-16..2020-05-31": "term"})
    aligned, target = clean(series, config).aligned, np.arange(2, 6)
    target += aligned.grid.start_of(pd.Timestamp("2020"))
    rows = Rows(View(aligned, aligned.load, {}), target, target)
    share, change = (
        range_feature(name, series.step).compute(rows).tolist()
        for name in ("range:term", "range_since_latest:term")
    )
    assert (share, change) == ([0, 0.5, 1, 0], [0, 0.5, 0.5, -1])


@pytest.mark.system
@pytest.mark.usefixtures("workspace")
def test_a_fleet_follows_ranges_that_are_added_after_training(tmp_path):
    frames = {"north": load(), "south": load(()), "west": load()}
    table = pd.concat(frames, names=["site"]).reset_index()
    table.assign(load=table["load"].where(table["time"] < NEXT[:10])).to_csv(
        "load.csv", index=False
    )

    def configure(ranges, **more):
        own = {one: {"north": "term", "west": "term"} for one in ranges} | more
        fleet = {"data__series_column": "site", "fleet__lean": True, "fleet__designs": 1}
        write_config(tmp_path, **PLAIN, **fleet, data__timezone="UTC", calendar__holidays=own)

    def errors(forecasts):
        return [first_day_error(own, frames[name]) for name, own in forecasts.groupby("series")]

    def notes():
        return " ".join(lagwise.forecast(config="lagwise.yaml", dry_run=True).attrs["notes"])

    configure(PAST)
    lagwise.retrain(config="lagwise.yaml")
    north, south, west = errors(lagwise.forecast(config="lagwise.yaml", dry_run=True))
    assert min(north, west) > 0.15 and south < 0.03

    configure([*PAST, NEXT])
    assert max(errors(lagwise.forecast(config="lagwise.yaml", dry_run=True))) < 0.05
    assert "other settings" not in notes()

    configure([*PAST, NEXT], **{"2021-08-02..2021-08-06": {"south": "fair", "east": "fair"}})
    assert "other settings in 'calendar.holidays'" in notes()
    assert "calendar.holidays names series that do not exist: 'east'" in notes()
    lagwise.retrain(config="lagwise.yaml", settings={"operations.retrain.tolerance": 1000})
    assert "other settings" not in notes()

    table.to_csv("load.csv", index=False)
    assert max(errors(lagwise.backfill(NEXT[:10], NEXT[:10], config="lagwise.yaml"))) < 0.05
