import datetime as dt
from zoneinfo import ZoneInfo

import pandas as pd
import pytest
from cronsim import CronSim

from lagwise.clock.grid import Span
from lagwise.operations.schedule import crons, issue_time_for
from support.synthetic import quick_config

ZONE, HOUR = "Europe/Berlin", Span.parse("1h")


@pytest.mark.parametrize(
    ("step", "settings", "cron"),
    [
        ("1h", {}, "10 0 * * *"),
        ("1h", {"forecast__issue_time": "10:00"}, "10 10 * * *"),
        ("1h", {"forecast__issue_time": "23:55"}, "5 0 * * *"),
        ("1h", {"forecast__horizon": "1h"}, "10 * * * *"),
        ("15min", {"forecast__horizon": "1"}, "10,25,40,55 * * * *"),
        ("1h", {"forecast__stride": "6h"}, "10 0,6,12,18 * * *"),
        ("1h", {"forecast__horizon": "7D", "forecast__stride": "7D"}, "10 0 * * 1"),
        ("1M", {}, "10 0 1 * *"),
        ("1M", {"forecast__issue_time": "10:00"}, "10 10 L * *"),
        ("1h", {"operations__forecast__cron": "0 6 * * *"}, "0 6 * * *"),
        ("1h", {"operations__forecast__cron": "off"}, None),
    ],
)
def test_the_forecast_schedule_follows_the_issue_time_and_stride(step, settings, cron):
    assert crons(quick_config(**settings), Span.parse(step))["forecast"] == cron


@pytest.mark.parametrize("issue", ["00:00", "02:30", "10:00", "23:55"])
def test_the_default_schedule_issues_once_for_every_day_of_a_year(issue):
    config = quick_config(forecast__issue_time=issue)
    runs = CronSim(
        crons(config, HOUR)["forecast"], dt.datetime(2021, 1, 1, 12, tzinfo=ZoneInfo(ZONE))
    )
    issued = [issue_time_for(pd.Timestamp(next(runs)), config, HOUR, ZONE) for _ in range(365)]
    local = pd.DatetimeIndex(issued).tz_convert(ZONE)
    assert set(local.tz_localize(None).normalize().diff()[1:]) == {pd.Timedelta(days=1)}
    # 02:30 does not exist on one day.
    assert sum(local.strftime("%H:%M") != issue) == (issue == "02:30")


@pytest.mark.parametrize(
    ("settings", "scheduled", "issued"),
    [
        ({}, "06:00", "00:00"),
        ({}, "18:00", "18:00"),
        ({"forecast__issue_time": "10:00"}, "09:00", "09:00"),
        ({"forecast__horizon": "1h"}, "14:10", "14:00"),
        ({"forecast__horizon": "1h", "operations__forecast__wait": "45min"}, "14:45", "14:00"),
    ],
)
def test_a_run_stands_for_the_issue_time_that_it_follows(settings, scheduled, issued):
    def today(time):
        return pd.Timestamp(f"2021-06-01 {time}", tz=ZONE)

    assert issue_time_for(today(scheduled), quick_config(**settings), HOUR, ZONE) == today(issued)
