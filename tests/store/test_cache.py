import os
import pickle

import pytest

from lagwise.store.cache import StageCache, trim
from support.synthetic import make_series, quick_config

SERIES = make_series(days=3)


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("LAGWISE_HOME", str(tmp_path))
    return tmp_path / "cache"


def select(value, **settings):
    return StageCache.of(SERIES, quick_config(**settings)).reuse("select", lambda: value)


def test_a_damaged_entry_is_computed_again(cache):
    assert (select("first"), select("second")) == ("first", "first")
    [entry] = cache.iterdir()
    entry.write_bytes(entry.read_bytes()[:-3])
    assert select("third") == "third"
    assert select("fourth", fleet__cache_mb=0) == "fourth"


def test_entries_travel_to_a_worker_without_the_disk_and_back(cache):
    def on_a_worker(value):
        kept = pickle.loads(pickle.dumps(StageCache.of(SERIES, quick_config(), travelling=True)))
        return kept.reuse("select", lambda: value), kept

    _, kept = on_a_worker("first")
    assert not cache.exists()
    kept.unload()
    assert on_a_worker("second")[0] == select("second") == "first"


def test_trimming_keeps_what_was_used_last(cache):
    values = [os.urandom(400_000) for _ in range(3)]
    for seed, value in enumerate(values):
        select(value, seed=seed)
    for age, entry in enumerate(sorted(cache.iterdir(), key=lambda path: path.stat().st_mtime_ns)):
        os.utime(entry, (age, age))
    select(None, seed=0)
    trim(1)
    assert [select(None, seed=seed) for seed in range(3)] == [values[0], None, values[2]]
