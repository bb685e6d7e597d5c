"""Seeded sequences of ingests, studies, forecasts, adjustments and undos, against a plain model.

`LAGWISE_SEQUENCES` sets how many there are.
"""

import os
import random
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pytest

import lagwise as api
from lagwise.jobs.history import ingests
from lagwise.store.forecasts import ForecastStore
from lagwise.store.projects import Project
from support.commands import lagwise
from support.intact import done, message
from support.site import (
    FARMS,
    GRID,
    TRAINED,
    assert_all_agree,
    assert_history,
    at,
    export,
    farms,
    in_table,
    trained,
)

DAY, STEP = pd.Timedelta(days=1), pd.Timedelta(hours=6)


@dataclass
class Reference:
    """What the docs promise, in dictionaries. A cell is a series and a time."""

    ingests: list = field(default_factory=list)
    """Each has its `number`, and either `undoes`, or `own`, `cells` and how far it `reached`."""
    sent: dict = field(default_factory=dict)
    """The model's figures and whether they are a fallback's, by series and issue time."""
    adjustments: list = field(default_factory=list)

    def lasting(self):
        undone = set()
        for one in reversed(self.ingests):
            if one["number"] not in undone and "undoes" in one:
                undone.add(one["undoes"])
        return [one for one in self.ingests if one["number"] not in undone and "cells" in one]

    def cells(self):
        """Each one's value, and whether the own source gave it."""
        every = {c: (v, one["own"]) for one in self.lasting() for c, v in one["cells"].items()}
        return {cell: pair for cell, pair in every.items() if not np.isnan(pair[0])}

    def load(self, name):
        return pd.Series(
            {t: v for (n, t), (v, _) in self.cells().items() if n == name}
        ).sort_index()

    def read_until(self):
        return max(time for one in self.lasting() for _, time in one["cells"]) + STEP

    def take_in(self, loads, own):
        """False if it is refused."""
        stored, changes = self.cells(), {}
        given = {(name, time): v for name, load in loads.items() for time, v in load.items()}
        if not own and any(v != stored[c][0] for c, v in given.items() if c in stored):
            return False
        end = max(time for _, time in given)
        last = max((time for (_, time), (_, of_own) in stored.items() if of_own), default=end)
        reached = [one["reached"] for one in self.lasting() if one["own"] and one["reached"]]
        later = any(time > last and not np.isnan(v) for (_, time), v in given.items())
        whole = later or end >= max([last, *reached[-1:]])
        for cell, value in given.items():
            old, of_own = stored.get(cell, (np.nan, False))
            if np.isnan(value):
                changes |= {cell: value} if own and whole and of_own else {}
            elif value != old or (own and not of_own):
                changes[cell] = value
        if changes:
            self.enter(own=own, cells=changes, reached=whole and end)
        return True

    def enter(self, **ingest):
        self.ingests.append({"number": None, **ingest})

    def issue(self, table):
        """The series of a total go out together, or not at all."""
        new = {
            (name, rows["issued"].iloc[0]): (
                rows["model_forecast"].tolist(),
                rows["fallback"].any(),
            )
            for name, rows in table.groupby("series")
        }
        closed = self.read_until() > table["time"].max()
        for key, (_, fallback) in new.items():
            if key in self.sent and (closed or (fallback and not self.sent[key][1])):
                return
        self.sent |= new

    def delivered(self):
        rows = []
        for (name, issued), (figures, _) in sorted(self.sent.items()):
            for lead, own in enumerate(figures):
                time = issued + lead * STEP
                moves = [
                    one["add"]
                    for one in self.adjustments
                    if name in (one["series"], "total") and one["start"] <= time < one["end"]
                ]
                rows.append((name, issued, time, own + sum(moves), own))
        return pd.DataFrame(
            rows, columns=["series", "issued", "time", "forecast", "model_forecast"]
        )


class Operator:
    def __init__(self, seed, workspace):
        self.random, self.model = random.Random(seed), Reference()
        self.store, self.versions = ForecastStore(workspace.project("grid")), None
        self.day, self.source = at(TRAINED), farms(TRAINED)
        trained(fleet=True)
        self.model.take_in(self.source, own=True)
        self.number()

    def number(self):
        for one in self.model.ingests:
            one["number"] = one["number"] or ingests(Project(config_file="lagwise.yaml"))[-1].number

    def forecast(self, loads=None, path="load.csv"):
        loads = loads or self.source
        export(loads, path)
        settings = {} if path == "load.csv" else {"data.sources": [path]}
        if not self.model.take_in(loads, own=not settings):
            return message(lagwise("forecast", path), 2)
        return self.model.issue(api.forecast(fallback=True, settings=settings, **GRID))

    def some_days(self, factor):
        """The source, with one or two of its last days times `factor`."""
        first = max(at(TRAINED), self.day - self.random.randint(1, 5) * DAY)
        stop = first + self.random.randint(1, 2) * DAY
        return {
            name: load.mask((load.index >= first) & (load.index < stop), load * factor).round(2)
            for name, load in self.source.items()
        }

    def good(self):
        self.day += DAY
        new = {name: load[self.day - DAY : self.day - STEP] for name, load in FARMS.items()}
        self.source = {name: pd.concat([self.source[name], new[name]]) for name in FARMS}
        self.forecast()

    def revised(self):
        self.source = self.some_days(1.02)
        self.forecast()

    def blanked(self):
        self.source = self.some_days(np.nan)
        self.forecast()

    def shortened(self):
        self.forecast({name: load[:-8] for name, load in self.some_days(np.nan).items()})

    def foreign(self):
        self.forecast(
            {name: load.dropna() + 0.01 for name, load in self.source.items()}, "other.csv"
        )

    def continued(self):
        days = slice(self.day, self.day + DAY - STEP)
        self.forecast({name: load[days] for name, load in FARMS.items()}, "other.csv")

    def study(self):
        export({name: load * 0.9 for name, load in farms("2021-03-20").items()}, "study.csv")
        done(*self.random.choice([["backtest"], ["inspect"]]), "study.csv")
        export(self.some_days(0.5))
        done("forecast", "--dry-run", "--fallback")

    def adjust(self):
        start = self.model.read_until() + self.random.randint(0, 3) * STEP
        one = {"series": self.random.choice([*FARMS]), "add": self.random.randint(1, 10_000) / 100}
        one |= {"start": start, "end": start + self.random.randint(1, 10) * STEP}
        api.adjust(**one, reason="Seeded", **GRID)
        self.model.adjustments.append(one)

    def withdraw(self):
        until = self.model.read_until()
        for number, one in enumerate(self.model.adjustments, 1):
            if one["end"] > until and "withdrawn" not in one:
                api.adjust(withdraw=number, reason="Seeded", **GRID)
                return one.update(end=until, withdrawn=True)
        return None

    def undo(self):
        if open_ := [one for one in self.model.ingests[1:] if self.stands(one)]:
            number = self.random.choice(open_[-3:])["number"]
            done("history", "--undo", number)
            self.model.enter(undoes=number)

    def stands(self, ingest):
        later = (one for one in self.model.ingests if one.get("undoes") == ingest["number"])
        return not any(map(self.stands, later))

    def check(self):
        self.number()
        for name in FARMS:
            assert_history(self.model.load(name), name)
        expected = self.model.delivered()
        table = in_table()[list(expected)]
        pd.testing.assert_frame_equal(table, expected, check_dtype=False)
        assert set(assert_all_agree()["issued"]) == {expected["issued"].max()}

        record = self.store.read([*FARMS, "total"])
        np.testing.assert_allclose(record["adjusted"].fillna(record["forecast"]), table["forecast"])
        versions = self.store.read([*FARMS, "total"], every_version=True)
        if self.versions is not None:
            assert len(self.versions.merge(versions)) == len(self.versions)
        self.versions = versions


STEPS = [
    *("good", "good", "good", "revised", "blanked", "shortened", "foreign", "continued"),
    *("study", "adjust", "adjust", "withdraw", "undo", "undo"),
]


@pytest.mark.parametrize("seed", range(int(os.environ.get("LAGWISE_SEQUENCES", 1))))
def test_after_each_step_the_history_the_record_and_the_deliveries_are_the_references(
    seed, workspace
):
    operator = Operator(seed, workspace)
    for step in ["good", *operator.random.sample(2 * STEPS, 2 * len(STEPS))]:
        print(step)
        getattr(operator, step)()
        operator.check()
