import errno
import json
import os
import random
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from lagwise.clock.span import Span
from lagwise.errors import InputError, LagwiseError
from lagwise.series import LoadSeries
from lagwise.store.history import Added, History
from support.load_files import assert_same, true_load
from support.synthetic import make_series

LOAD = true_load(days=40).rename_axis("time")
MARCH, APRIL = pd.Timestamp("2023-03-01", tz="UTC"), pd.Timestamp("2023-04-01", tz="UTC")


def series(load, name="load", label="load"):
    return LoadSeries(name, load.to_frame("load"), "UTC", Span(60, "minute"), {"load": label})


def files(history):
    return {path: path.read_bytes() for path in history.folder.rglob("*") if path.is_file()}


@pytest.fixture
def history(tmp_path):
    history = History(tmp_path)
    assert history.add(series(LOAD[:500])) == Added(500, 0, changed=True)
    return history


def test_ingesting_again_changes_nothing(history):
    before = files(history)
    assert history.add(series(LOAD[:500])) == Added(0, 0, changed=False)
    assert history.add(series(LOAD[:500].mask(LOAD > 5000))) == Added(0, 0, changed=False)
    assert files(history) == before
    assert history.read("load").fingerprint() == series(LOAD[:500]).fingerprint()


def test_a_gap_between_two_files_stays_a_gap(history):
    assert history.add(series(LOAD[600:])).new == 360
    assert_same(history.read("load"), LOAD.drop(LOAD.index[500:600]).reindex(LOAD.index))


def test_revisions_count_from_their_arrival(history):
    once, twice = LOAD.copy(), LOAD.copy()
    once.iloc[[3, 4]], twice.iloc[[3, 4]] = (1, 2), (3, 2)
    assert history.add(series(once), arrived=MARCH) == Added(460, 2, changed=True)
    assert history.add(series(twice), arrived=APRIL) == Added(0, 1, changed=True)
    assert list(history.revision_times("load")) == [MARCH, APRIL]
    for as_of, expected in [(LOAD.index[0], LOAD), (MARCH, once), (APRIL, twice), (None, twice)]:
        assert_same(history.read("load", as_of=as_of), expected)


def test_weather_versions_accumulate(history):
    def versioned(issued, value):
        rows = pd.DataFrame({"issued": issued, "time": LOAD.index[:3], "temperature": value})
        plain = series(LOAD[:3])
        return replace(plain, frame=plain.frame.assign(temperature=value), vintages=rows)

    assert history.add(versioned(MARCH, 1.0)).changed
    assert history.add(versioned(APRIL, 2.0)).changed
    assert not history.add(versioned(APRIL, 2.0)).changed
    assert history.read("load").with_covariates_at(MARCH).frame["temperature"].iloc[0] == 1


def test_any_name_stays_inside_the_folder(tmp_path):
    names = ["../x", "a/b", "A/b", "서울", "x" * 300, ".lock"]
    history = History(tmp_path / "project")
    for number, name in enumerate(names):
        history.add(series(LOAD[:30] + number, name))
    assert history.names() == sorted(names)
    assert {path.parent for path in tmp_path.rglob("*.parquet")} == {history.folder}
    assert_same(history.read("서울"), LOAD[:30] + 3)
    with pytest.raises(InputError, match="No series 'y'"):
        history.read("y")


@pytest.mark.parametrize(
    ("other", "reason"),
    [
        (replace(series(LOAD), timezone="Asia/Seoul"), "its zone is Asia/Seoul"),
        (replace(series(LOAD[::2]), step=Span(120, "minute")), "its step is 2h"),
        (series(LOAD.shift(freq="30min")), "between the stored ones"),
        (series(LOAD.shift(freq="-1h")), "stored values 1h earlier"),
        (series(LOAD.shift(freq="9h")), "stored values 9h later"),
        (series(LOAD * 1.5 + 900), "500 values they share differ"),
        (series(LOAD * 1000), "the stored values times 1,000, as after a change of unit"),
        (series(LOAD[500:] * 5), "its load is about"),
        (series(LOAD[500:524] * 20_000), "its load is about"),
        (series(LOAD * 1.02, label="TSD"), "the column 'TSD'"),
    ],
)
def test_other_data_is_never_blended_in(history, other, reason):
    before = files(history)
    with pytest.raises(InputError, match=f"{reason}.*--name.*on_conflict=replace"):
        history.add(other)
    assert files(history) == before
    history.add(other, on_conflict="replace")
    assert history.read("load").fingerprint() == other.fingerprint()
    assert len(pd.read_parquet(next(history.folder.glob("replaced/*")))) == 500


def test_daily_files_may_go_on_in_a_new_unit(history):
    assert [history.add(series(LOAD[n : n + 24] * 1000)).new for n in (500, 524)] == [24, 24]


def test_a_settlement_run_or_a_faulty_day_is_no_conflict(history):
    assert history.add(series(LOAD[:500] * 1.02)).revised == 500
    assert history.add(series(LOAD[500:524] * 0)).new == 24
    assert history.add(series(LOAD[400:424] * 1.5)).revised == 24
    assert history.add(series(LOAD * 3), on_conflict="revise").revised == 524


def test_a_truncated_file_loses_nothing(history, caplog):
    path = history.folder / "load.parquet"
    whole = path.read_bytes()
    path.write_bytes(whole[:900])
    assert history.names() == ["load"]
    assert_same(history.read("load"), LOAD[:500])
    assert "load.parquet is damaged" in caplog.text
    history.add(series(LOAD[:5]))
    assert path.read_bytes() == whole

    for damaged in (path, path.with_suffix(".spare")):
        damaged.write_bytes(whole[:900])
    with pytest.raises(InputError, match=r"load.parquet is damaged.*backup"):
        history.add(series(LOAD))
    assert path.read_bytes() == whole[:900]


def test_a_later_format_is_refused(history):
    path = history.folder / "load.parquet"
    table = pq.read_table(path)
    about = json.loads(table.schema.metadata[b"lagwise"]) | {"format_version": 99}
    pq.write_table(table.replace_schema_metadata({"lagwise": json.dumps(about)}), path)
    for action in (history.names, lambda: history.add(series(LOAD))):
        with pytest.raises(InputError, match="format version 99"):
            action()


def test_a_full_disk_leaves_the_history_as_it_was(history, monkeypatch):
    def half_write(path, content):
        path.write_text("PAR1")
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    before = files(history)
    monkeypatch.setattr(Path, "write_bytes", half_write)
    with pytest.raises(LagwiseError, match="No room"):
        history.add(series(LOAD))
    assert files(history) == before


def test_writers_take_turns(tmp_path):
    days = [series(LOAD[start : start + 24]) for start in range(0, 192, 24)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda day: History(tmp_path).add(day), days))
    assert_same(History(tmp_path).read("load"), LOAD[:192])


WRITER = """
import dataclasses, os, pathlib, sys
from lagwise.store.history import History
history = History(pathlib.Path(sys.argv[1]))
while sys.stdin.readline():
    if os.fork() == 0:
        series = history.read("load")
        print(os.getpid(), flush=True)
        while True:
            series = dataclasses.replace(series, frame=series.frame + 1)
            history.add(series)
    os.wait()
    print("ended", flush=True)
"""


def test_a_killed_writer_leaves_one_whole_version(history):
    command = [sys.executable, "-c", WRITER, str(history.folder.parent)]
    rng = random.Random(0)
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as run:
        for _ in range(8):
            print(file=run.stdin, flush=True)
            writer = int(run.stdout.readline())
            time.sleep(rng.uniform(0.02, 0.2))
            os.kill(writer, signal.SIGKILL)
            run.stdout.readline()
            added = history.read("load").frame["load"] - LOAD[:500]
            np.testing.assert_allclose(added, len(history.revision_times("load")), atol=1e-6)
    history.add(series(LOAD[500:]))
    assert_same(history.read("load", as_of=MARCH), LOAD)
    assert not list(history.folder.glob(".*.partial"))


def test_weather_stored_without_issue_times_becomes_observations(tmp_path):
    history, whole = History(tmp_path), make_series(days=14)
    history.add(whole)
    recent = whole.frame.iloc[-48:]
    runs = recent[["temperature"]].reset_index().assign(issued=recent.index[0] - pd.Timedelta("1h"))
    history.add(replace(whole, frame=recent, vintages=runs))
    then = history.read("grid").with_covariates_at(recent.index[0])
    pd.testing.assert_frame_equal(then.frame, whole.frame, check_freq=False)
