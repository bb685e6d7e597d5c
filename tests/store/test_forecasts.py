import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from lagwise.errors import InputError
from lagwise.store.forecast_rows import NUMBERS, standing
from lagwise.store.forecasts import ForecastStore


def forecast(day, value, *, kind="live", issued=None, fallback="", series="grid"):
    times = pd.date_range(day, periods=24, freq="h", tz="Europe/Berlin")
    issued = times[0] if issued is None else pd.Timestamp(issued, tz="Europe/Berlin")
    marks = {"kind": kind, "model_version": "1", "fallback": fallback}
    numbers = dict.fromkeys(NUMBERS, float(value))
    return pd.DataFrame({"series": series, "issued": issued, "time": times, **numbers, **marks})


def values(rows):
    return rows.groupby(["start", "issued", "kind"])["forecast"].first().tolist()


@pytest.fixture
def store(tmp_path):
    return ForecastStore(tmp_path)


def test_forecasts_come_back_by_their_start_across_months(store):
    store.put(
        pd.concat([forecast(f"2021-{day}", n) for n, day in enumerate(["01-31", "02-01", "02-02"])])
    )
    assert values(store.read("grid")) == [0, 1, 2]
    first = pd.Timestamp("2021-02-01", tz="Europe/Berlin")
    assert values(store.read("grid", first=first)) == [1, 2]
    assert values(store.read("grid", first=first, last=first)) == [1]
    assert store.read("other").empty


def test_the_same_forecast_again_writes_nothing(store):
    store.put(forecast("2021-03-02", 1))
    before = {path: path.stat().st_mtime_ns for path in store.folder.rglob("*.parquet")}
    assert len(store.put(forecast("2021-03-02", 1), overwrite=True)) == 1
    assert before == {path: path.stat().st_mtime_ns for path in store.folder.rglob("*.parquet")}


def test_a_forecast_is_replaced_only_on_request(store):
    store.put(forecast("2021-03-02", 1))
    assert not store.put(forecast("2021-03-02", 2))
    assert values(store.read("grid")) == [1]
    store.put(forecast("2021-03-02", 2), overwrite=True)
    assert store.read("grid")["forecast"].tolist() == [2] * 24


def test_a_fallback_gives_way_to_the_model_but_never_replaces_it(store):
    store.put(forecast("2021-03-02", 1, fallback="last-week"))
    store.put(forecast("2021-03-02", 2), overwrite=True)
    store.put(forecast("2021-03-02", 3, fallback="last-week"), overwrite=True)
    assert values(store.read("grid")) == [2]


def test_a_backfill_never_replaces_a_live_forecast_whenever_that_was_issued(store):
    store.put(forecast("2021-03-02", 1, issued="2021-03-01 14:00"))
    both = pd.concat([forecast(day, 2, kind="backfill") for day in ("2021-03-02", "2021-03-03")])
    assert len(store.put(both, overwrite=True)) == 1
    assert values(store.read("grid")) == [1, 2]


def test_the_last_live_forecast_stands_and_hindsight_never_does(store):
    store.put(forecast("2021-03-02", 1, kind="backfill"))
    store.put(forecast("2021-03-02", 2, issued="2021-03-01 18:00"))
    store.put(forecast("2021-03-02", 3, issued="2021-03-01 14:00"))
    store.put(forecast("2021-03-03", 4, kind="hindsight"))
    assert len(values(store.read("grid"))) == 4
    assert values(standing(store.read("grid"))) == [2]


def test_writers_at_once_lose_and_double_nothing(store):
    days = [f"2021-03-{day:02}" for day in range(2, 10)] * 2
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda day: store.put(forecast(day, 1)), days))
    assert len(store.read("grid")) == 8 * 24


@pytest.mark.parametrize("name", ["../x", "a/b", "서울", "CON."])
def test_any_name_stays_inside_the_store(store, tmp_path, name):
    store.put(forecast("2021-03-02", 1, series=name))
    assert set(store.read(name)["series"]) == {name}
    assert [path.parent.parent for path in tmp_path.rglob("*.parquet")] == [store.folder]


def test_a_truncated_file_is_read_from_its_spare_and_both_damaged_are_named(store):
    store.put(forecast("2021-03-02", 1))
    (path,) = store.folder.rglob("*.parquet")
    path.write_bytes(path.read_bytes()[:200])
    store.put(forecast("2021-03-03", 2))
    assert values(store.read("grid")) == [1, 2]
    for each in (path, path.with_suffix(".spare")):
        each.write_bytes(b"PAR1")
    with pytest.raises(InputError, match=r"2021-03\.parquet is damaged"):
        store.read("grid")


def test_a_newer_format_is_refused(store):
    store.put(forecast("2021-03-02", 1))
    (path,) = store.folder.rglob("*.parquet")
    about = {"lagwise": json.dumps({"format_version": 99})}
    pq.write_table(pq.read_table(path).replace_schema_metadata(about), path)
    with pytest.raises(InputError, match="format version 99"):
        store.put(forecast("2021-03-03", 1))


def test_of_each_start_the_last_live_forecast_stands_or_else_the_last_backfill():
    random, kinds = np.random.default_rng(0), ["live", "backfill", "hindsight"]
    keys = {tuple(key) for key in random.integers(0, [12, 4, 3], (30, 3)).tolist()}
    every = pd.DataFrame(
        {
            "start": pd.Timestamp("2021-03-01", tz="UTC") + pd.Timedelta(days=day),
            "issued": pd.Timestamp("2021-02-01", tz="UTC") + pd.Timedelta(days=day, hours=hour),
            "kind": kinds[kind],
            "key": (day, hour, kind),
        }
        for day, hour, kind in 2 * list(keys)
    )
    honest = sorted((key for key in keys if key[2] < 2), key=lambda key: (-key[2], key[1]))
    assert sorted(standing(every)["key"]) == sorted(2 * [*{key[0]: key for key in honest}.values()])
