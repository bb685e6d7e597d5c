"""A history in the layout of formats 1 and 2, against the series as it stood at each time."""

import json

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

from lagwise.store import parquet
from lagwise.store.history import History
from support.synthetic import make_frame


def write_old(folder, frame, revisions):
    rows = pd.concat([frame.reset_index(), *revisions], ignore_index=True)
    rows = rows.reindex(columns=["time", *frame, "arrived", "issued"])
    for column in ("arrived", "issued"):
        rows[column] = pd.to_datetime(rows[column], utc=True).astype(parquet.TIME)
    about = {"format_version": 2, "name": "load", "timezone": "UTC", "step": "6h", "labels": {}}
    about |= {"columns": list(frame), "versioned": None, "literal": False}
    (folder / "history").mkdir()
    table = parquet.as_table(rows).replace_schema_metadata({"lagwise": json.dumps(about)})
    pq.write_table(table, folder / "history/load.parquet")


def test_every_revision_of_every_column_keeps_its_time(tmp_path):
    random, frame = np.random.default_rng(0), make_frame(days=5, step="6h", zone="UTC")
    times = pd.date_range("2021-02-01", periods=6, tz="UTC")
    states, revisions = [frame], []
    for arrived in times[1:]:
        hit = random.random(frame.shape) < 0.4
        revisions.append(
            states[-1].where(hit).dropna(how="all").reset_index().assign(arrived=arrived)
        )
        states.append(states[-1] + hit * random.uniform(1, 9, frame.shape))
    write_old(tmp_path, states[-1], revisions)

    log = History(tmp_path).log("load")
    assert log.revision_times.tolist() == times[1:].tolist()
    for time, state in zip(times, states, strict=True):
        np.testing.assert_array_equal(log.as_of(time).frame, state)


def test_load_that_was_stored_with_a_future_date_is_withdrawn(tmp_path):
    today = pd.Timestamp.now("UTC").normalize().tz_localize(None)
    frame = make_frame(today - pd.Timedelta(days=3), days=63, step="6h", zone="UTC")[["load"]]
    frame.iloc[8:-1] = np.nan
    write_old(tmp_path, frame, [])
    log = History(tmp_path).log("load")
    np.testing.assert_array_equal(log.series.frame, frame[:8])
    assert (log.last_read, log.ingests[-1].withdrawn) == (frame.index[7], 1)
