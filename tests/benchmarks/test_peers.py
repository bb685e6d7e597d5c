"""A peer learns and forecasts from what was known at the issue time, and from nothing later."""

import importlib
import io
import json
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest

import naive
from peers.runner import PEERS, Job
from peers.scripts import walk
from protocol import CASES
from support.extras import needing

MORNING = replace(
    CASES["finland"],
    known=("wind",),
    issue_time="08:00",
    refit_days=14,
    train_start=date(2020, 9, 1),
    test_start=date(2020, 10, 20),
    test_end=date(2020, 11, 2),
)
RULES = {
    "midnight": replace(MORNING, issue_time="00:00"),
    "morning": MORNING,
    "week": replace(MORNING, issue_time="00:00", horizon_days=7),
}


def handed(case, level=100.0):
    """The table and the plan that a peer gets for a load that follows the wind."""
    times = pd.date_range("2020-08-30", "2020-11-05", freq="h", tz="UTC")
    wind = np.random.default_rng(0).uniform(-10, 10, len(times))
    frame = case.measured(pd.DataFrame({"load": level - wind, "known:wind": wind}, index=times))
    job = Job.of(PEERS["lightgbm-absolute"], "yesterday", case, frame)
    table = pd.read_csv(io.StringIO(job.table), index_col="time", parse_dates=True)
    return table.tz_convert(case.timezone), walk.Plan(**json.loads(job.plan))


@pytest.fixture
def trees(monkeypatch):
    monkeypatch.syspath_prepend(PEERS["lightgbm"].script.parent)
    script = importlib.import_module("with_lightgbm")
    monkeypatch.setattr(script, "TREES", 60)
    return script


def lagged(hours):
    return lambda history, plan: lambda table, start: table["load"].shift(hours).loc[start:]


def test_a_fit_sees_the_load_until_its_issue_time_and_the_covariates_beyond():
    histories = []

    def fit(history, plan):
        histories.append(history)
        return lagged(48)(history, plan)

    walk.walk(fit, *handed(MORNING))
    (history,) = histories
    assert str(history["load"].last_valid_index()) == "2020-10-19 07:00:00+03:00"
    assert str(history["wind"].last_valid_index()) == "2020-10-19 23:00:00+03:00"


@pytest.mark.parametrize(("rules", "hours"), [("midnight", 25), ("morning", 41), ("week", 169)])
def test_a_lag_that_is_one_hour_too_short_is_caught(rules, hours):
    table, plan = handed(RULES[rules])
    assert len(walk.walk(lagged(hours), table, plan)[0]) == 14 * 24 + 1
    with pytest.raises(RuntimeError, match="after its issue time"):
        walk.walk(lagged(hours - 1), table, plan)


@needing("lightgbm")
@pytest.mark.parametrize("rules", RULES)
def test_no_input_of_the_trees_depends_on_load_after_the_issue_time(trees, rules):
    table, plan = handed(RULES[rules])
    whole = trees.inputs(table, plan).loc["2020-10-20":]
    for issued, rows in whole.groupby(plan.issued(walk.local_days(whole))):
        changed = table.assign(load=table["load"].where(table.index < issued, -1))
        assert trees.inputs(changed, plan).loc[rows.index].equals(rows)
        assert set(rows["latest"]) == {table["load"][issued - plan.step]}
    known = naive.latest_known(table["load"], RULES[rules])
    assert np.allclose(whole["yesterday"], known[whole.index])


@needing("lightgbm")
@pytest.mark.parametrize("level", [100.0, 0.0])
def test_the_trees_use_a_known_covariate_on_load_of_any_sign(trees, level):
    table, plan = handed(MORNING, level)

    def error(given):
        return (walk.walk(trees.fit, given, plan)[0] - table["load"]).abs().mean()

    assert error(table) < error(table[["load"]]) / 3
