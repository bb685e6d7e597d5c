"""Limits count the whole input, and refuse it before it can fill the memory."""

import gzip
import os
import subprocess
import sys

import pandas as pd
import pytest

from lagwise.config.data import DataConfig
from lagwise.errors import InputError
from lagwise.ingest import partitions
from lagwise.ingest.reading import read_with
from support.load_files import lines, plain_csv, read, read_path, table_csv, true_load

LOAD = true_load()
CAPPED = """
import resource, sys
from lagwise.config.data import DataConfig
from lagwise.ingest import read_series

resource.setrlimit(resource.RLIMIT_AS, (3 << 30, 3 << 30))
for source in sys.argv[1:]:
    try:
        read_series(DataConfig(sources=[source], timezone="UTC"))
    except ValueError as error:
        print(error)
"""


def fleet(load, count):
    rows = (f"{time:%F %R},m{n},{value}" for n in range(count) for time, value in load.items())
    return lines("time,meter,load", rows)


def spot_readings():
    """Five minutes of readings every half year: nine million intervals for each meter."""
    days = pd.date_range("2005-01-01 12:00", periods=36, freq="182D")
    times = [day + pd.Timedelta(minutes=minute) for day in days for minute in range(5)]
    return pd.Series([10, 11, 12, 13, 14] * len(days), times)


@pytest.mark.parametrize("text", [fleet(LOAD, 3), table_csv({f"load {n}": LOAD for n in range(3)})])
def test_the_intervals_of_all_series_count(tmp_path, text):
    assert len(read(tmp_path, text, target="load*", limits={"grid": 360}).series) == 3
    with pytest.raises(InputError, match=r"360 intervals.*data.limits.grid"):
        read(tmp_path, text, target="load*", limits={"grid": 359})


def test_those_of_a_fleet_that_is_read_in_chunks_too(tmp_path, monkeypatch):
    monkeypatch.setattr(partitions, "CHUNK_BYTES", 9000)
    monkeypatch.setattr(partitions, "BATCH", 2)
    (tmp_path / "load.csv").write_text(fleet(LOAD, 8))
    config = DataConfig(sources=[str(tmp_path / "load.csv")], limits={"grid": 900})
    with pytest.raises(InputError, match="960 intervals"):
        read_with(partitions.WorkerPool(1, lambda: tmp_path), config)


def test_a_fleet_that_fills_its_intervals_may_pass_the_usual_limit(tmp_path, monkeypatch):
    monkeypatch.setattr("lagwise.ingest.assembly.USUAL_GRID", 200)
    assert len(read(tmp_path, fleet(LOAD, 3), limits={"grid": 200}).series) == 3


@pytest.mark.parametrize(
    ("key", "content"),
    [
        ("file_mb", lambda: plain_csv(LOAD).encode() * 150),
        ("unpacked_mb", lambda: gzip.compress(plain_csv(LOAD).encode() * 150)),
        ("unpacked_mb", lambda: pd.concat([LOAD] * 250).to_frame("load").to_parquet()),
    ],
)
def test_the_sizes_of_all_files_count(tmp_path, key, content):
    assert read(tmp_path, content(), "0.csv", limits={key: 1}).series
    for number in (1, 2):
        (tmp_path / f"{number}.csv").write_bytes(content())
    with pytest.raises(InputError, match=f"data.limits.{key}"):
        read_path(tmp_path, limits={key: 1})


@pytest.mark.system
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
def test_small_files_that_would_fill_the_memory_are_refused_under_a_cap(tmp_path):
    (tmp_path / "spot.csv").write_text(fleet(spot_readings(), 40))
    wide = table_csv({f"load {n}": LOAD[:30] for n in range(1500)})
    (tmp_path / "padded.csv").write_text(wide + "\n" * 1_000_000)
    packed = gzip.compress(plain_csv(LOAD).encode() * 400) * 100
    for number in range(40):
        (tmp_path / f"{number}.gz").write_bytes(packed)
    sources = [str(tmp_path / name) for name in ("spot.csv", "padded.csv", "*.gz")]
    done = subprocess.run(
        [sys.executable, "-c", CAPPED, *sources],
        capture_output=True,
        text=True,
        env=os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
        check=False,
    )
    keys = [line.rpartition("data.limits.")[2] for line in done.stdout.splitlines()]
    assert keys == ["grid=N.", "unpacked_mb=N.", "unpacked_mb=N."], done.stderr
