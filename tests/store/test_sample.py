import numpy as np
import pandas as pd
import pytest

from lagwise.cleaning.clean import clean
from lagwise.config import load_config
from lagwise.jobs.demo import SETTINGS
from lagwise.store import sample
from lagwise.store.intake import ingest

ORIGINAL = pd.read_csv(sample.BUNDLED, index_col="time")


def melbourne(time):
    return pd.Timestamp(time, tz=sample.ZONE)


def test_a_day_keeps_its_weekday_and_its_clock_and_a_holiday_follows_the_calendar():
    load = sample.moved(melbourne("2027-07-01"))[sample.LOAD]
    then = ORIGINAL.loc[ORIGINAL.index.str.startswith("2014-02-11"), sample.LOAD]
    np.testing.assert_array_equal(load.loc["2027-02-09"], then)  # Both are Tuesdays.
    assert [len(load.loc[day]) for day in ("2026-10-04", "2027-04-04")] == [46, 50]

    def morning(day):
        return load[melbourne(f"{day} 08:00")]

    # Good Friday, and the Friday that was Good Friday in 2014.
    assert morning("2027-03-26") < 0.85 * morning("2027-03-19")
    assert morning("2027-04-16") == pytest.approx(morning("2027-04-09"), rel=0.1)


@pytest.mark.parametrize("day", ["2025-10-05", "2026-01-02", "2026-04-05"])
def test_each_read_continues_the_last_and_cleaning_finds_no_fault(day, tmp_path, monkeypatch):
    monkeypatch.setenv("LAGWISE_HOME", str(tmp_path / "before"))
    config = load_config(None, SETTINGS | {"data.sources": [str(sample.path())]})
    now = melbourne(f"{day} 09:40")
    with sample.as_of(now - pd.Timedelta(days=3)):
        ingest(config)
    (tmp_path / "before").rename(tmp_path / "after")
    monkeypatch.setenv("LAGWISE_HOME", str(tmp_path / "after"))
    with sample.as_of(now):
        found = ingest(config)
    series = found.read(sample.LOAD)
    assert found.notes == [sample.NOTE]
    assert found.history.log(sample.LOAD).revision_times.empty
    assert series.frame["load"].last_valid_index() == melbourne(f"{day} 09:00")
    assert series.frame["temperature"].last_valid_index() > now + pd.Timedelta(days=2)
    assert clean(series, config).changes.empty
