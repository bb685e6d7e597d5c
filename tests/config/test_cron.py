import asyncio
import random

from prefect.server.schemas.schedules import CronSchedule
from pydantic import TypeAdapter

from lagwise.config.cron import Cron

FIELDS = (
    "0 * */15 5,35 50-10 60 H r",
    "3 * 22-2 1-23/2 24 ?",
    "* * 1 L LW 15W 31 ? 1-L 0",
    "* * 2 JAN nov-feb 13 mar",
    "* * 0 7 L5 5L FRI#2 fri-mon 1,L5 ? thu 5#6",
)


def accepts(check, text):
    try:
        return bool(check(text))
    except ValueError:
        return False


def test_a_schedule_passes_if_and_only_if_prefect_plans_runs_for_it():
    def plan(text):
        return asyncio.run(CronSchedule(cron=text).get_dates())

    draw, check = random.Random(0), TypeAdapter(Cron).validate_python
    assert [accepts(check, text) for text in ("0 3 LW * *", "0 3 * * L5")] == [False, True]
    for _ in range(300):
        text = " ".join(draw.choice(field.split()) for field in FIELDS)
        assert accepts(check, text) == accepts(plan, text), text
