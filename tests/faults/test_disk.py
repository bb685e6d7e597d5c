"""A disk that is full, and files that it has cut short."""

import os
import shutil
import subprocess
from functools import partial
from pathlib import Path

import pandas as pd
import pytest

from support.commands import lagwise
from support.forks import Command, limit_files, linux_only
from support.intact import (
    BACKFILL,
    arrive,
    assert_intact,
    assert_nothing_running,
    done,
    files,
    message,
    stored,
)

pytestmark = pytest.mark.system


@pytest.fixture
def small_disk(tmp_path, monkeypatch):
    """A function that leaves so many bytes free on the workspace's own file system."""
    home = tmp_path / "home"
    home.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=32m", "tmpfs", home]
    if os.geteuid() or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("only root can mount a small disk")

    def leave(free):
        (home / "filler").unlink(missing_ok=True)
        (home / "filler").write_bytes(bytes(max(0, shutil.disk_usage(home).free - free)))

    yield leave
    subprocess.run(["umount", "--lazy", home], check=True)


@linux_only
def test_a_disk_that_fills_at_any_point_stops_the_work_and_not_the_forecast(small_disk, trained):
    arrive("2021-03-09")
    before = files(trained)
    small_disk(0)
    assert "No room on the disk" in message(lagwise("forecast"))
    ended = lagwise("forecast", "--at", "2021-03-09", "--fallback")
    assert "No room on the disk" in message(ended)
    sent = pd.read_csv("latest.csv")
    assert sent["issued"].str.startswith("2021-03-09").all()
    assert sent["model_version"].tolist() == [1] * 4
    assert files(trained) == before

    for words in (["retrain"], BACKFILL):
        for free in (0, 20_000, 80_000, 320_000):
            small_disk(free)
            ended = lagwise(*words)
            if ended.status or not free:
                assert "Free some space" in message(ended), (words, free)
            assert_intact("2021-03-08", "2021-03-09")

    small_disk(2**30)
    for words in (["retrain"], BACKFILL, ["forecast"]):
        done(*words)
    assert assert_intact("2021-03-09", forecasts=10) > 1
    assert_nothing_running()
    assert not list(trained.rglob("*.partial"))


@linux_only
def test_a_write_that_the_system_breaks_off_changes_nothing(trained):
    """A limit on the size of files, unlike a small disk, needs no privileges."""
    arrive("2021-03-09")
    before = files(trained)
    ended = Command("forecast", before=partial(limit_files, 2000)).wait()
    assert "No room on the disk" in message(ended)
    logbook = trained / "logbook.json"
    assert "No room on the disk" in logbook.read_text()
    assert files(trained) == before | {logbook: logbook.read_bytes()}
    done("forecast")
    assert assert_intact("2021-03-09", forecasts=2) == 1


def cut(path):
    os.truncate(path, path.stat().st_size // 2)


def test_truncated_files_are_mended_from_their_spares_and_from_mlflow(trained):
    before = stored()
    for path in (*trained.rglob("*.parquet"), *trained.rglob("arrays.npz")):
        cut(path)
    # From now on the source has the last days only, so the rest is the history's to keep.
    arrive("2021-03-09")
    lines = Path("load.csv").read_text().splitlines(keepends=True)
    Path("load.csv").write_text("".join([lines[0], *lines[-20:]]))
    assert "model version 1" in done("forecast")
    assert assert_intact("2021-03-09", forecasts=2) == 1
    pd.testing.assert_frame_equal(stored().iloc[:4], before)


def test_a_file_truncated_with_its_spare_is_named_and_its_advice_works(trained):
    arrive("2021-03-09")
    for name in ("history/load.parquet", "forecasts/load/2021-03.parquet"):
        path = trained / name
        cut(path), cut(path.with_suffix(".spare"))
        damaged = path.read_bytes()
        assert f"{name} is damaged or cut short" in message(lagwise("forecast"), 2)
        assert path.read_bytes() == damaged
        path.rename(path.name)
        done("forecast")
    done("backfill", "--start", "2021-03-08", "--end", "2021-03-08")
    assert assert_intact("2021-03-09", forecasts=2) == 1
