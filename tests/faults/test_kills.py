"""SIGKILL at seeded random moments, and then the same command again."""

import random
import signal
from functools import partial

import pandas as pd
import pytest

from lagwise.store.forecast_rows import NUMBERS
from support import network
from support.forks import Command, die_at, linux_only
from support.intact import BACKFILL, arrive, assert_intact, assert_nothing_running, done, stored

pytestmark = [linux_only, pytest.mark.system]


def kill(words, place, writes, seeded, *, seconds=0.0):
    """Kill the command at one of its first `writes` writes to `place`, or up to `seconds` later.

    Returns whether it was killed: on a fast machine, the work may be done before that moment.
    """
    moment = place, seeded.randint(1, writes), seeded.uniform(0, seconds)
    ended = Command(*words, before=partial(die_at, *moment)).wait()
    assert ended.status in (0, -signal.SIGKILL), (moment, ended)
    return ended.status != 0


def test_a_backfill_killed_again_and_again_ends_with_the_numbers_of_one_that_was_not(trained):
    seeded, counts = random.Random(8), []
    by_refits = [*BACKFILL, "--set", "model.members=[]"]  # Members need only one step.
    arrive("2021-03-09")
    done(*by_refits, "--name", "calm", "--set", "fleet.cache_mb=0")

    # Writing a month takes six steps, and its lock one. Four refits make five such writes.
    for place, writes, seconds in [
        ("/history/", 6, 0),
        *[("/forecasts/", 12, s) for s in (0, 0.02, 0)],
    ]:
        assert kill(by_refits, place, writes, seeded, seconds=seconds)
        assert assert_intact("2021-03-08", "2021-03-09") == 1
        counts.append(len(stored()))
    assert counts == sorted(counts)
    assert counts[0] < counts[-1] < 9 * 4, "The kills are to fall in the middle of the work."

    assert "kept" in done(*by_refits)
    assert assert_intact("2021-03-09", forecasts=9) == 1
    assert_nothing_running()
    columns = ["issued", "time", *NUMBERS]
    pd.testing.assert_frame_equal(stored().iloc[:-4][columns], stored("calm")[columns])
    assert not list(trained.rglob("*.partial"))


def test_a_retrain_killed_in_ingest_search_and_registration_always_leaves_a_champion(trained):
    seeded, kills = random.Random(8), 0
    retrain = ["retrain", "--set=search.method=tpe", "--set=search.trials=4"]
    retrain.append("--set=operations.retrain.tolerance=1000")
    retrain.append("--set=fleet.cache_mb=0")
    arrive("2021-03-09")
    for place, writes, seconds in [
        ("/history/", 6, 0.005),
        ("/optuna.db.locks/", 2, 0.1),
        ("/optuna.db.locks/", 2, 0.3),
        ("/mlartifacts/", 12, 0.02),
        ("/models/", 6, 0),
    ]:
        kills += kill(retrain, place, writes, seeded, seconds=seconds)
        assert_intact("2021-03-08", "2021-03-09", forecasts=1)
    assert kills >= 3

    done(*retrain)
    assert_nothing_running()
    champion = assert_intact("2021-03-09", forecasts=1)
    assert champion > 1
    assert f"model version {champion}" in done("forecast")


def test_a_reconciled_forecast_that_is_killed_while_it_is_stored_is_there_whole_or_not(workspace):
    network.trained()
    done("forecast")
    seeded, days = random.Random(8), set()
    network.write_feeders("2021-03-09")
    # Before the tree is committed, and then twice while it is spread over the series' files.
    for place, writes in [("/forecasts/.lock", 1), ("/forecasts/b", 5), ("/forecasts/south", 5)]:
        assert kill(["forecast"], place, writes, seeded)
        rows = network.stored()
        network.assert_sums(rows)
        days.add(rows["start"].nunique())
    assert days == {1, 2}

    done("forecast")
    network.assert_sums(pd.read_csv("latest.csv"))
    assert len(network.stored()) == 2 * 7 * 4
    assert not list(workspace.root.rglob("pending.parquet"))
