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

from lagwise.clock.grid import Span
from lagwise.errors import InputError, LagwiseError
from lagwise.series import LoadSeries
from lagwise.store.history import History, Origin
from lagwise.store.history_log import Ingest
from lagwise.store.sources import Source
from support.load_files import assert_same, true_load
from support.synthetic import make_series

LOAD = true_load(days=40).rename_axis("time")
MARCH, APRIL = pd.Timestamp("2023-03-01", tz="UTC"), pd.Timestamp("2023-04-01", tz="UTC")


def series(load, name="load", label="load"):
    return LoadSeries(name, load.to_frame("load"), "UTC", Span(60, "minute"), {"load": label})


def files(history):
    return {path: path.read_bytes() for path in history.folder.rglob("*") if path.is_file()}


OWN, OTHER = (Source(name, [name]) for name in ("own.csv", "other.csv"))


def add(history, series, source=OWN, arrived="2023-02-20", **how):
    """The new and the revised load values; None if nothing changed."""
    with history.locked():
        ingest = history.add(
            series, Origin(source, pd.to_datetime(arrived, utc=True), **how)
        ).ingest
    return ingest and (ingest.new, ingest.revised)


@pytest.fixture
def history(tmp_path):
    history = History(tmp_path)
    assert add(history, series(LOAD[:500])) == (500, 0)
    return history


def test_ingesting_again_changes_nothing(history):
    before = files(history)
    assert not add(history, series(LOAD[:500]))
    assert not add(history, series(LOAD[:500].mask(LOAD > 5000)))
    assert files(history) == before
    assert history.read("load").fingerprint() == series(LOAD[:500]).fingerprint()


def test_a_gap_between_two_files_stays_a_gap(history):
    assert add(history, series(LOAD[600:])) == (360, 0)
    assert_same(history.read("load"), LOAD.drop(LOAD.index[500:600]).reindex(LOAD.index))


def test_revisions_count_from_their_arrival(history):
    once, twice = LOAD.copy(), LOAD.copy()
    once.iloc[[3, 4]], twice.iloc[[3, 4]] = (1, 2), (3, 2)
    assert add(history, series(once), arrived=MARCH) == (460, 2)
    assert add(history, series(twice), arrived=APRIL) == (0, 1)
    assert list(history.log("load").revision_times) == [MARCH, APRIL]
    for as_of, expected in [(LOAD.index[0], LOAD), (MARCH, once), (APRIL, twice)]:
        assert_same(history.log("load").as_of(as_of), expected)
    assert_same(history.read("load"), twice)


def test_weather_versions_accumulate(history):
    def versioned(issued, value):
        rows = pd.DataFrame({"issued": issued, "time": LOAD.index[:3], "temperature": value})
        plain = series(LOAD[:3])
        return replace(plain, frame=plain.frame.assign(temperature=value), vintages=rows)

    assert add(history, versioned(MARCH, 1.0))
    assert add(history, versioned(APRIL, 2.0))
    assert not add(history, versioned(APRIL, 2.0))
    assert history.read("load").with_covariates_at(MARCH).frame["temperature"].iloc[0] == 1


def test_any_name_stays_inside_the_folder(tmp_path):
    names = ["../x", "a/b", "A/b", "서울", "x" * 300, ".lock"]
    history = History(tmp_path / "project")
    for number, name in enumerate(names):
        add(history, series(LOAD[:30] + number, name))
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
        (series(LOAD.shift(freq="-1h")), "differs in 500 of the 500 values"),
        (series(LOAD.shift(freq="9h")), "differs in 491 of the 491 values"),
        (series(LOAD * 1000), "differs in 500 of the 500 values"),
        (series(LOAD.mask(LOAD.iloc[7] == LOAD, LOAD + 1e-6)), "differs in 1 of the 500 values"),
        (series(LOAD[500:] * 5), "its load is about"),
        (series(LOAD[500:524] * 20_000), "its load is about"),
        (series(LOAD * 1.02, label="TSD"), "the column 'TSD'"),
    ],
)
def test_other_data_is_never_blended_in(history, other, reason):
    before = files(history)
    with pytest.raises(InputError, match=f"{reason}.*--name.*on_conflict=replace"):
        add(history, other, OTHER)
    assert files(history) == before
    add(history, other, OTHER, on_conflict="replace")
    assert history.read("load").fingerprint() == other.fingerprint()
    assert [len(log.series.frame) for log in history.logs(set_aside=True)] == [500]


def test_daily_files_may_go_on_in_a_new_unit(history):
    assert [add(history, series(LOAD[n : n + 24] * 1000)) for n in (500, 524)] == [(24, 0)] * 2


def test_a_settlement_run_or_a_faulty_day_is_no_conflict(history):
    assert add(history, series(LOAD[:500] * 1.02)) == (0, 500)
    assert add(history, series(LOAD[500:524] * 0)) == (24, 0)
    assert add(history, series(LOAD[400:424] * 1.5)) == (0, 24)
    assert add(history, series(LOAD * 3), OTHER, on_conflict="revise") == (436, 524)


def test_an_undo_counts_only_from_when_it_was_made(history):
    add(history, series(LOAD * 2), arrived=MARCH)
    history.undo("load", Ingest(APRIL.value // 1000, "", undoes=MARCH.value // 1000))
    assert_same(history.log("load").as_of(MARCH), LOAD * 2)
    for stored in (history.read("load"), *map(history.log("load").as_of, (LOAD.index[0], APRIL))):
        assert_same(stored, LOAD[:500])


def test_a_truncated_file_loses_nothing(history, caplog):
    path = history.folder / "load.parquet"
    whole = path.read_bytes()
    path.write_bytes(whole[:900])
    assert history.names() == ["load"]
    assert_same(history.read("load"), LOAD[:500])
    assert "load.parquet is damaged" in caplog.text
    add(history, series(LOAD[:5]))
    assert path.read_bytes() == whole

    for damaged in (path, path.with_suffix(".spare")):
        damaged.write_bytes(whole[:900])
    with pytest.raises(InputError, match=r"load.parquet is damaged.*backup"):
        add(history, series(LOAD))
    assert path.read_bytes() == whole[:900]


def test_a_later_format_is_refused(history):
    path = history.folder / "load.parquet"
    table = pq.read_table(path)
    about = json.loads(table.schema.metadata[b"lagwise"]) | {"format_version": 99}
    pq.write_table(table.replace_schema_metadata({"lagwise": json.dumps(about)}), path)
    for action in (history.names, lambda: add(history, series(LOAD))):
        with pytest.raises(InputError, match="format version 99"):
            action()


def test_a_full_disk_leaves_the_history_as_it_was(history, monkeypatch):
    def half_write(path, content):
        path.write_text("PAR1")
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    before = files(history)
    monkeypatch.setattr(Path, "write_bytes", half_write)
    with pytest.raises(LagwiseError, match="No room"):
        add(history, series(LOAD))
    assert files(history) == before


def test_writers_take_turns(tmp_path):
    days = [series(LOAD[start : start + 24]) for start in range(0, 192, 24)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda day: add(History(tmp_path), day), days))
    assert_same(History(tmp_path).read("load"), LOAD[:192])


WRITER = """
import dataclasses, os, pathlib, sys
from lagwise.store.history import History, Origin
history = History(pathlib.Path(sys.argv[1]))
while sys.stdin.readline():
    if os.fork() == 0:
        series = history.read("load")
        print(os.getpid(), flush=True)
        while True:
            series = dataclasses.replace(series, frame=series.frame + 1)
            with history.locked():
                history.add(series, Origin(history.log("load").source))
    os.wait()
    print("ended", flush=True)
"""


@pytest.mark.system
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
            np.testing.assert_allclose(added, len(history.log("load").revision_times), atol=1e-6)
    add(history, series(LOAD[500:]))
    assert_same(history.log("load").as_of(MARCH), LOAD)
    assert not list(history.folder.glob(".*.partial"))


def test_weather_stored_without_issue_times_becomes_observations(tmp_path):
    history, whole = History(tmp_path), make_series(days=14)
    add(history, whole)
    recent = whole.frame.iloc[-48:]
    runs = recent[["temperature"]].reset_index().assign(issued=recent.index[0] - pd.Timedelta("1h"))
    add(history, replace(whole, frame=recent, vintages=runs))
    then = history.read("grid").with_covariates_at(recent.index[0])
    pd.testing.assert_frame_equal(then.frame, whole.frame, check_freq=False)


def test_a_draft_changes_nothing_and_reads_the_spares_of_the_history(history):
    path = history.folder / "load.parquet"
    path.write_bytes(path.read_bytes()[:900])
    before, draft = files(history), history.drafted()
    assert draft.names() == ["load"]
    assert add(draft, series(LOAD)) == (460, 0)
    draft.rename("load", "demand")
    again = draft.drafted()
    add(again, series(LOAD * 7, "demand"), OTHER, on_conflict="replace")
    assert draft.names() == again.names() == ["demand"]
    assert_same(draft.read("demand"), LOAD)
    assert_same(again.read("demand"), LOAD * 7)
    assert files(history) == before
