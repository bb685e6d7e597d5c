"""Chronos-2 as a peer, and scoring on every fifth day."""

import io
import json

import numpy as np
import pandas as pd
import pytest

import pretrained
import scoring
from peers.runner import PEERS, Job

TASK = pretrained.thinned(pretrained.TASKS["b8"], 5)
[CASE] = TASK.cases


@pytest.fixture(scope="module")
def measured():
    times = pd.date_range("2018-01-01", "2020-01-01", freq="h", tz="UTC")
    return CASE.measured(pd.DataFrame({"load": 1.0, "temperature": 9.0}, times))


def test_only_a_long_test_is_scored_on_every_fifth_day(measured):
    days = CASE.clock(scoring.scored_load(TASK, CASE, measured).index).normalize().unique()
    assert list(days) == list(pd.date_range("2019-07-01", "2019-12-30", freq="5D"))
    assert pretrained.thinned(pretrained.TASKS["HAL"], 5).cases[0].every == 1


def test_the_peer_gets_its_gaps_and_one_fold(measured):
    gappy = measured.assign(load=measured["load"].mask(np.arange(len(measured)) == 100))
    job = Job.of(PEERS["chronos-2"], "default", CASE, gappy)
    assert pd.read_csv(io.StringIO(job.table))["load"].isna().sum() == 1
    assert json.loads(job.plan)["folds"] == [["2019-07-01", "2019-12-30"]]


def test_the_other_tables_do_not_run_it_on_a_long_test(tmp_path):
    assert scoring.score_peer(pretrained.TASKS["korea"], tmp_path, PEERS["chronos-2"]) == {}


def test_each_score_is_set_against_the_better_of_the_two():
    found = {
        "chronos-2": {"mae": 8, "pinball": 5, "seconds": 90},
        "auto": {"mae": 10, "pinball": 4, "seconds": 10},
        "pretrained": {"mae": 6, "pinball": 2, "seconds": 110},
    }
    row = pretrained.table({"HAL": pretrained.ratios(found)}).splitlines()[-1]
    assert row == "| Substations: HAL | 0.800 | 0.600 | 0.750 | 0.500 | 1.100 |"
