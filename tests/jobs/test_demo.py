from itertools import pairwise

import pandas as pd

import lagwise
from lagwise.jobs.demo import Demo
from lagwise.jobs.forecast import forecast
from lagwise.store import sample
from lagwise.store.history import History
from lagwise.store.intake import ingest
from lagwise.store.projects import DEMO, Project
from support.synthetic import QUICK


def test_the_scheduled_jobs_go_on_working_through_a_change_of_the_clock(workspace):
    settings = QUICK | {"search.method": "none", "backtest.train_start": "2026-01-20"}
    dated = Demo.of(Project(settings={"backtest.test_start": "2014-12-01"}))
    ingest(dated.project.load())
    demo = Demo.of(Project(settings=settings))
    with demo.training():
        pass
    history = History(workspace.project(DEMO))
    assert not history.names()
    assert len(list(history.folder.glob("replaced/*.parquet"))) == 1

    days = pd.date_range("2026-04-03", "2026-04-06", tz=sample.ZONE)
    decisions, tables = [], []
    for before, day in pairwise(days):
        with sample.as_of(before + pd.Timedelta(hours=3)):
            decisions.append(lagwise.retrain(settings=demo.project.settings).at[0, "decision"])
        with sample.as_of(due := day + pd.Timedelta(minutes=10)):
            tables.append(forecast(Project(), fallback=True, scheduled=due).table)
            scores = lagwise.monitor().iloc[0]
    assert decisions == ["promoted"] * 3
    assert [len(table) for table in tables] == [48, 50, 48]
    rows = pd.concat(tables)
    assert set(rows["kind"] + rows["fallback"] + rows["warnings"]) == {"live"}
    assert (scores["forecasts"], scores["mape"] < 10) == (2, True)
