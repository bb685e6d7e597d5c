"""Two of the same command at once. The test holds their lock until both are seen to wait for it."""

import pytest

from lagwise.store.locks import file_lock
from lagwise.store.retrains import RetrainStates
from support.forks import Command, linux_only
from support.intact import BACKFILL, arrive, assert_intact, assert_nothing_running
from support.ports import eventually

pytestmark = [linux_only, pytest.mark.system]


def race(lock, *words):
    """What the two print."""
    with file_lock(lock, "nothing"):
        both = [Command(*words), Command(*words)]
        eventually(
            lambda: all(
                "Waiting for another " + words[0] in one.err or one.process.exitcode is not None
                for one in both
            ),
            "both to wait",
            seconds=120,
        )
    ends = [one.wait() for one in both]
    assert [ended.status for ended in ends] == [0, 0], ends
    return [" ".join(ended.out.split()) for ended in ends]


def test_of_two_retrains_one_promotes_and_the_other_finds_nothing_new(trained):
    arrive("2021-03-09")
    printed = race(RetrainStates("grid").lock, "retrain")
    assert sum("promoted 2" in out for out in printed) == 1
    assert sum("skipped 2 Nothing is new" in out for out in printed) == 1
    assert assert_intact("2021-03-09", forecasts=1) == 2
    assert_nothing_running()


def test_of_two_backfills_one_makes_the_days_and_the_other_finds_them(trained):
    arrive("2021-03-09")
    printed = race(trained / "forecasts/load/backfill.lock", *BACKFILL)
    assert sum("8 made" in out for out in printed) == 1
    assert sum("8 kept" in out for out in printed) == 1
    assert assert_intact("2021-03-09", forecasts=9) == 1
    assert_nothing_running()
