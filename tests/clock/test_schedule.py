import pandas as pd
import pytest

from lagwise.clock.grid import Span, WallGrid, check_zone, instant
from lagwise.clock.schedule import Schedule
from lagwise.config.forecast import ForecastConfig
from lagwise.errors import InputError

ZONES = ["Europe/Berlin", "America/Santiago", "Australia/Lord_Howe", "Asia/Kolkata"]


def schedule(zone, step="30min", **settings):
    first, last = instant("2021-01-01", zone), instant("2022-01-10", zone)
    return Schedule(
        ForecastConfig(**settings), WallGrid.covering(first, last, Span.parse(step), zone)
    )


@pytest.mark.parametrize("zone", ZONES)
@pytest.mark.parametrize("horizon", ["1D", "1h", "6h"])
def test_a_year_of_forecasts_covers_every_real_interval_once(zone, horizon):
    plan = schedule(zone, horizon=horizon)
    origins = plan.between(0, 365 * 48)
    covered = plan.grid.instants[plan.intervals(origins)[2]]
    year = pd.date_range("2021", "2022", freq="30min", tz=zone, inclusive="left")
    assert covered.sort_values().tolist() == year.tolist()


@pytest.mark.parametrize("zone", ZONES)
@pytest.mark.parametrize(("issue_time", "delay"), [("00:00", "0"), ("10:00", "0"), ("02:30", "2h")])
def test_an_origin_sees_only_intervals_that_have_ended_and_arrived(zone, issue_time, delay):
    plan = schedule(zone, issue_time=issue_time, delay=delay)
    origins = plan.between(96, 365 * 48)
    first = plan.grid.first_interval
    for issued, cutoff in zip(origins.issued, origins.cutoff, strict=True):
        newest_end = plan.grid.instants[first[:cutoff].max()] + pd.Timedelta("30min")
        slack = issued - pd.Timedelta(delay) - newest_end
        assert pd.Timedelta(0) <= slack <= pd.Timedelta("1h")


@pytest.mark.parametrize(
    ("at", "day"), [("03-05 00:00", "03-05"), ("03-05 00:01", "03-06"), ("03-05 23:59", "03-06")]
)
def test_the_horizon_starts_at_the_first_midnight_at_or_after_the_issue(at, day):
    plan = schedule("Europe/Berlin")
    origin = plan.next_after(instant(f"2021-{at}", "Europe/Berlin"))
    assert plan.grid.times[origin.start[0]] == pd.Timestamp(f"2021-{day}")


def test_a_stride_that_does_not_divide_the_day_is_refused():
    with pytest.raises(InputError, match="does not divide a day"):
        schedule("UTC", horizon="5h")


def test_a_misspelt_zone_names_the_right_one():
    with pytest.raises(InputError, match="Europe/Helsinki"):
        check_zone("Europe/Helsinky")
