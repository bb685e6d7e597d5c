"""Damage that leaves a file valid JSON is damage all the same."""

from dataclasses import asdict

import pytest

from lagwise.errors import InputError
from lagwise.store.adjustments import Adjustment
from lagwise.store.champions import Champions, Version
from lagwise.store.forecasts import ForecastStore
from lagwise.store.retrains import RetrainState, RetrainStates


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("LAGWISE_HOME", str(tmp_path / "home"))


def flip_a_bit(path, key):
    content = bytearray(path.read_bytes())
    content[content.index(f'"{key}"'.encode()) + 1] ^= 1
    path.write_bytes(content)


def test_adjustments_come_from_their_spare_and_both_damaged_are_named(tmp_path):
    stored = ForecastStore(tmp_path).adjustments
    one = Adjustment(1, "load", "2021-03-01", "2021-03-02", "add", 5, "Fair", "ann", "2021-02-28")
    stored.write([asdict(one)])
    flip_a_bit(stored.path, "reason")
    assert stored.read() == [one]
    flip_a_bit(stored.path.with_suffix(".spare"), "series")
    with pytest.raises(InputError, match=r"adjustments\.json is damaged"):
        stored.read()


@pytest.mark.parametrize("key", ["folder", "version", "run_id"])
def test_a_champions_copy_counts_as_missing_and_can_be_put_again(tmp_path, key):
    (saved := tmp_path / "saved").mkdir()
    copies, version = Champions("grid"), Version("load", 1, "run", "2021-03-01")
    copies.put(version, saved)
    flip_a_bit(copies.home("load") / "champion.json", key)
    assert copies.get("load") is None
    copies.put(version, saved)
    assert copies.get("load")[0] == version


def test_what_a_retrain_saw_is_forgotten():
    states = RetrainStates("grid")
    states.write("load", RetrainState("a", "b", "2021-03-01"))
    flip_a_bit(states.folder / "load.json", "seen")
    assert states.read("load") is None
