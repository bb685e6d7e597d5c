"""Names that are paths, formulas, markup or not Latin stay names."""

from pathlib import Path

import pandas as pd
import pytest

from lagwise.store.history import History
from support.intact import assert_intact, assert_nothing_running, done, load_until, stored
from support.operated import write_config


@pytest.mark.parametrize(
    ("project", "names"),
    [
        ("../서울/=x", ["../x", "a/b", "A/B", "=cmd|' /C calc'!A0"]),
        ("=cmd' %s", ["Москва [b]東京"]),
    ],
)
def test_through_train_forecast_backfill_and_out(workspace, tmp_path, project, names):
    write_config(
        tmp_path, name=project, data__series_column="feeder", backtest__test_start="2021-03-05"
    )
    table = load_until("2021-03-08")
    pd.concat(table.assign(feeder=name) for name in names).to_csv("load.csv")
    done("train", "--out", "out/train")
    printed = done("forecast", "--out", "out/forecast")
    done("backfill", "--start", "2021-03-06", "--end", "2021-03-07", "--out", "out/backfill")

    assert History(workspace.project(project)).names() == sorted(names)
    for name in names:
        assert name in printed
        assert assert_intact("2021-03-08", forecasts=3, project=project, series=name) == 1
        assert set(stored(project, name)["series"]) == {name}
    assert_nothing_running()

    as_text = {f"'{name}" if name.startswith("=") else name for name in names}
    for job in ("train", "forecast", "backfill"):
        assert set(pd.read_csv(f"out/{job}/forecasts.csv")["series"]) == as_text
    assert {path.name for path in Path().iterdir()} == {"home", "lagwise.yaml", "load.csv", "out"}
    assert {path.name for path in Path("out").iterdir()} == {"train", "forecast", "backfill"}
    assert list((workspace.root / "projects").iterdir()) == [workspace.project(project)]
    written = [*Path("out").rglob("*"), *workspace.project(project).rglob("*")]
    assert all(path.name.isascii() and path.name[0] != "=" for path in written)
    assert len({str(path).lower() for path in written}) == len(written)
