"""Lagwise reads a schedule as the Prefect server that follows it does."""

import asyncio
import datetime as dt
import random
from itertools import pairwise

import pytest
from prefect.server.schemas.schedules import CronSchedule
from pydantic import TypeAdapter

from lagwise.config.cron import Cron, last_run

ZONE, SECOND = "Europe/Berlin", dt.timedelta(seconds=1)
FIELDS = (
    "0 0 * */15 5,35 50-10 47-20/7 7/20 5-5 60 H r",
    "3 2 * 22-2 23-5/2 1-23/2 */6 24 ?",
    "* * * 1 L 1,L LW 15W 31 ? 20-L 0 */2 25-5 1-7",
    "* * * 2 JAN nov-feb 13 mar */3",
    "* * * 0 7 L5 5L FRI#2 fri-mon 1,L5 ? thu 5#6 1/2 5-7 0-7 */2 mon-fri",
)
check = TypeAdapter(Cron).validate_python


def planned(cron, start=None, count=8):
    dates = CronSchedule(cron=cron, timezone=ZONE).get_dates(count, start)
    return [dt.datetime.fromtimestamp(date.timestamp(), dt.UTC) for date in asyncio.run(dates)]


def accepts(check, cron):
    try:
        return bool(check(cron))
    except ValueError:
        return False


def assert_same_runs(cron, runs):
    for earlier, run in pairwise(runs):
        found = [last_run(cron, time, ZONE).astimezone(dt.UTC) for time in (run - SECOND, run)]
        assert found == [earlier, run], cron


def test_a_schedule_passes_only_if_prefect_plans_runs_for_it_and_has_the_same_runs():
    draw, passed = random.Random(0), 0
    for _ in range(600):
        *_, day, _, weekday = fields = [draw.choice(field.split()) for field in FIELDS]
        cron = " ".join(fields)
        ignored = day not in "*?" and weekday in ("L5", "FRI#2")  # Prefect drops such a day.
        assert accepts(check, cron) == (accepts(planned, cron) and not ignored), cron
        if accepts(check, cron):
            assert_same_runs(cron, planned(cron, dt.datetime(2021, 5, 30, 21, tzinfo=dt.UTC)))
            passed += 1
    assert passed > 100


@pytest.mark.parametrize("cron", ["10 2 * * *", "10 * * * *", "10,40 0-4 * * *"])
@pytest.mark.parametrize("eve", ["2021-03-27", "2021-10-30"])
def test_so_it_has_when_the_clock_changes(cron, eve):
    assert_same_runs(cron, planned(cron, dt.datetime.fromisoformat(f"{eve}T00:00Z"), 30))
