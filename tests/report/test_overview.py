import json
import pickle
import weakref
from dataclasses import replace

import pandas as pd
import pytest

from lagwise.report.export import write_files
from lagwise.report.files import OverviewWriter, pack
from support.pages import ODD, Page, odd_run

NAMES = ["zone 10", "../x", "a/b", "A/b", ODD, "zone 2", "two\nlines"]


@pytest.fixture(scope="module")
def files():
    return pickle.loads(pickle.dumps(pack(odd_run())))


def write(folder, files, names, failed=()):
    with OverviewWriter(folder, title=ODD) as out:
        for name in names:
            out.add(replace(files, name=name))
        for name in failed:
            out.fail(name, f"{ODD} is constant.")
    return out.summary()


def contents(folder):
    found = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder): path.read_bytes() for path in found}


def test_many_series_make_one_folder(tmp_path, files):
    out = tmp_path / "out"
    summary = write(out, files, NAMES, failed=["zone 3"])
    assert summary["series"].tolist()[-3:] == ["zone 2", "zone 3", "zone 10"]
    assert len(pd.read_csv(out / "forecasts.csv")) == len(NAMES) * len(odd_run().forecasts)
    assert json.loads((out / "metrics.json").read_bytes()) == dict.fromkeys(NAMES, files.metrics)
    assert json.loads((out / "lags.json").read_bytes()) == dict.fromkeys(NAMES, files.lags)
    assert f"'{ODD}" in pd.read_csv(out / "summary.csv")["series"].tolist()

    page = Page((out / "report.html").read_text(encoding="utf-8"))
    assert "on 7 of 8 series" in page.text
    assert f"zone 3 {ODD} is constant." in page.text
    assert "perfect forecast" in page.text
    assert "odd" not in page.values("id")
    assert not page.values("src")
    links = page.values("href")[1:]
    assert len({link.lower() for link in links}) == len(NAMES)
    for link in links:
        assert (out / link).resolve().parent == out / "series"
        assert (out / link).stat().st_size < 150_000
    assert list(tmp_path.iterdir()) == [out]
    assert not list(out.glob(".*"))


def test_one_series_gives_the_same_files_either_way(tmp_path, files):
    write(tmp_path / "many", files, [ODD])
    write_files(pack(odd_run()).by_name(), tmp_path / "one")
    for name in ("forecasts.csv", "cleaning.csv", "lags.csv", "lags.json", "metrics.json"):
        assert (tmp_path / "many" / name).read_bytes() == (tmp_path / "one" / name).read_bytes()


def test_the_order_of_arrival_and_repeats_do_not_matter(tmp_path, files):
    write(tmp_path / "a", files, NAMES)
    write(tmp_path / "b", files, NAMES[::-1] + NAMES[:2])
    assert contents(tmp_path / "a") == contents(tmp_path / "b")


def test_a_series_is_not_kept_in_memory(tmp_path, files):
    with OverviewWriter(tmp_path) as out:
        added = replace(files, name="a")
        held = weakref.ref(added)
        out.add(added)
        del added
        assert held() is None


def test_an_interrupted_run_leaves_the_earlier_results(tmp_path, files):
    write(tmp_path, files, ["a"])
    before = contents(tmp_path)
    with pytest.raises(KeyboardInterrupt), OverviewWriter(tmp_path) as out:
        out.add(replace(files, name="b"))
        raise KeyboardInterrupt
    assert contents(tmp_path) == before


def test_when_every_series_fails(tmp_path, files):
    write(tmp_path, files, ["a"])
    write(tmp_path, files, [], failed=["a"])
    assert json.loads((tmp_path / "metrics.json").read_bytes()) == {}
    assert pd.read_csv(tmp_path / "forecasts.csv").empty
    assert not (tmp_path / "series" / "a.html").exists()
    assert "1 series failed" in Page((tmp_path / "report.html").read_text(encoding="utf-8")).text


@pytest.mark.parametrize(("actual", "mape"), [([8.0, 8.0, None], 25), ([8.0, -8.0, None], None)])
def test_a_new_series_is_scored_like_the_others(tmp_path, actual, mape):
    with OverviewWriter(tmp_path) as out:
        out.add_new("young", "Too short.", pd.DataFrame({"forecast": 6.0, "actual": actual}))
    row = out.summary().iloc[0]
    assert (None if pd.isna(row["mape"]) else row["mape"]) == mape
    assert row["left_out"] == pytest.approx(100 / 3)
