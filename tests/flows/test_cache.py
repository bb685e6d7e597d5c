import base64
import datetime as dt
import json
import os
import zlib

import pytest
from prefect.cache_policies import Inputs

from lagwise.flows.backfill import backfill
from lagwise.jobs.series import SeriesJob
from lagwise.store.projects import Project
from lagwise.tasks import task
from lagwise.tasks.cache import StageCache, trim
from support.intact import arrive
from support.operated import write_config
from support.synthetic import make_series, quick_config

SERIES = make_series(days=3)


@pytest.fixture
def cache(workspace):
    return workspace.root / "cache"


@task(name="select")
def echo(value):
    return value


def select(value, **settings):
    return StageCache(SeriesJob(SERIES, quick_config(**settings)))(echo)(value)


def test_a_damaged_entry_is_computed_again(cache):
    assert (select("first"), select("second")) == ("first", "first")
    [entry] = cache.iterdir()
    entry.write_bytes(entry.read_bytes()[:-3])
    assert select("third") == "third"
    assert select("fourth", fleet__cache_mb=0) == "fourth"


def test_a_cache_that_cannot_be_written_costs_only_the_reuse(cache):
    cache.touch()
    assert (select("first"), select("second")) == ("first", "second")


def test_trimming_keeps_what_was_used_last(cache):
    values = [os.urandom(300_000) for _ in range(3)]
    for seed, value in enumerate(values):
        select(value, seed=seed)
    for age, entry in enumerate(sorted(cache.iterdir(), key=lambda path: path.stat().st_mtime_ns)):
        os.utime(entry, (age, age))
    select(None, seed=0)
    trim(1)
    assert [select(None, seed=seed) for seed in range(3)] == [values[0], None, values[2]]


def test_a_backfill_hashes_no_tasks_inputs_and_leaves_no_credential_in_the_cache(
    cache, tmp_path, monkeypatch
):
    write_config(tmp_path, operations__forecast__sql__url="postgresql://me:hunter2@db/grid")
    arrive("2021-03-01")
    day = dt.date(2021, 2, 25)
    hashed = []
    monkeypatch.setattr(Inputs, "compute_key", lambda *_, inputs, **__: hashed.append(inputs))
    backfill(day, day, project=Project(config_file="lagwise.yaml"))
    assert not hashed
    records = [json.loads(path.read_bytes())["result"] for path in cache.iterdir()]
    pickles = b"".join(base64.b64decode(zlib.decompress(base64.b64decode(one))) for one in records)
    assert b"Europe/Berlin" in pickles
    assert b"hunter2" not in pickles
