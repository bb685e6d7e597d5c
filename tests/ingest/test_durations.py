"""Readings weigh as much as they last, and a real gap stays a gap."""

import numpy as np
import pandas as pd
import pytest

from support.load_files import assert_same, lines, plain_csv, read, reread, said, true_load
from support.meter_files import ZONE

START = pd.Timestamp("2024-02-19", tz="UTC")


def curve(start="2023-10-27"):
    """A load in coarse steps, so that it often repeats. It ends with a change."""
    load = (true_load(start, 4, "15min", ZONE) / 200).round() * 200
    load.iloc[-1] += 1000
    return load


def runs(load):
    """The start, end and value of each run of equal values."""
    first = load[load != load.shift()]
    ends = first.index[1:].append(load.index[-1:] + pd.Timedelta("15min"))
    return [row for row in zip(first.index, ends, first, strict=True) if not np.isnan(row[2])]


def logged(values, name="power"):
    return [
        f"sensor.{name},{v},{START + pd.Timedelta(seconds=s):%FT%TZ}" for s, v in values.items()
    ]


def random_log(seed=0, hours=72):
    """A power that changes at random seconds, and its mean in each hour the slow way."""
    rng = np.random.default_rng(seed)
    seconds = np.unique(np.r_[0, rng.integers(0, hours * 3600, hours * 20), hours * 3600])
    values = pd.Series(rng.integers(100, 3000, len(seconds)), seconds)
    each_second = values.reindex(range(hours * 3600)).ffill().to_numpy()
    times = pd.date_range(START, periods=hours, freq="h")
    return values, pd.Series(each_second.reshape(hours, -1).mean(axis=1), times)


def hourly(folder, rows, **settings):
    text = lines("entity_id,state,last_changed", rows)
    return read(folder, text, timezone="UTC", resample="1h", **settings)


def test_a_reading_lasts_until_the_next(tmp_path):
    values, means = random_log()
    reading = hourly(tmp_path, logged(values))
    assert_same(*reading.series, means)
    assert (reading.config.readings, reading.warnings) == ("held", [])
    assert_same(*reread(reading).series, means)


@pytest.mark.parametrize("every", [10, 60])
def test_a_burst_of_readings_weighs_no_more_than_it_lasts(tmp_path, every):
    burst = {1800 + s: 2005 - 10 * (s // every % 2) for s in range(0, 360, every)} | {2160: 200}
    values = {0: 200} | {3600 * h + s: v for h in range(49) for s, v in burst.items()}
    (series,) = hourly(tmp_path, logged(values)).series
    assert list(series.frame["load"]) == pytest.approx([380] * 48)


@pytest.mark.parametrize("marked", [False, True])
def test_an_outage_is_a_gap(tmp_path, marked):
    values, means = random_log()
    first, stop = 30 * 3600, (31 if marked else 38) * 3600
    kept = values[(values.index < first) | (values.index > stop)].to_dict()
    kept |= {stop: values.asof(stop)} | ({first: "unavailable"} if marked else {})
    settings = {"hold": "1D"} if marked else {}
    (series,) = hourly(tmp_path, logged(dict(sorted(kept.items()))), **settings).series
    found = series.frame["load"].to_numpy()
    assert list(np.flatnonzero(np.isnan(found))) == list(range(30, stop // 3600))
    np.testing.assert_allclose(found[stop // 3600 :], means[stop // 3600 :])


def test_a_silence_of_every_night_is_no_gap(tmp_path):
    values, _ = random_log(hours=120)
    values = values[values.index % 86_400 < 50_000]
    assert hourly(tmp_path, logged(values)).series[0].frame["load"].notna().all()


def test_sensors_with_moments_of_their_own_are_not_blended(tmp_path):
    (one, means), (other, others) = random_log(1), random_log(2)
    rows = [*logged(one, "oven_power"), *logged(other, "pump_power"), *logged(other, "gas_flow")]
    oven, pump = hourly(tmp_path, rows).series
    assert_same(oven, means)
    assert_same(pump, others)


@pytest.mark.parametrize("start", ["2023-10-27", "2023-03-24"])
@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("start,end", lambda a, b: f"{a.isoformat()},{b.isoformat()}"),
        ("From,To", lambda a, b: f"{a:%F %R},{b:%F %R}"),
        ("MTU", lambda a, b: f"{a:%d.%m.%Y %R} - {b:%d.%m.%Y %R}"),
        ("Date,Start time,End time", lambda a, b: f"{a:%F,%R},{b:%R}"),
        ("start,end", lambda a, b: f"{a.timestamp():.0f},{b.timestamp() - 1:.0f}"),
        ("time,Duration", lambda a, b: f"{a.isoformat()},{(b - a).seconds // 60}"),
    ],
)
def test_rows_last_up_to_the_end_that_they_state(tmp_path, start, header, row):
    load = curve(start)
    load.iloc[100:110] = np.nan
    # On a local clock, only a change within it shows which pass of the repeated hour is meant.
    load[load.index.hour == 2] += np.arange((load.index.hour == 2).sum()) + 1
    text = lines(f"{header},MW", (f"{row(a, b)},{v}" for a, b, v in runs(load)))
    reading = read(tmp_path, text, timezone=ZONE)
    assert_same(*reading.series, load)
    assert_same(*reread(reading).series, load)


def test_the_energy_of_a_long_row_is_shared_out(tmp_path):
    load = curve()
    rows = (
        f"{a.isoformat()},{b.isoformat()},{v * (b - a).seconds / 900}" for a, b, v in runs(load)
    )
    text = lines("start,end,kWh", rows)
    assert_same(*read(tmp_path, text, timezone=ZONE).series, load)
    assert_same(
        *read(tmp_path, text, timezone=ZONE, resample="1h").series, load.resample("h").sum()
    )


def test_a_curve_without_its_repeats_is_held_on_request(tmp_path):
    load = curve("2024-02-19")
    load.iloc[150:250] = np.nan
    load.iloc[149] += 1
    sparse = load[load != load.shift()].dropna()
    reading = read(tmp_path, plain_csv(sparse, "time,kWh"), timezone=ZONE)
    assert_same(*reading.series, sparse.reindex(load.index))
    held = reread(reading, readings="held")
    assert_same(*held.series, load)
    assert "1 in all, the first from 2024-02-20 13:15" in said(held)
    sums = load.resample("h").sum(min_count=4)
    assert_same(*reread(held, resample="1h").series, sums)


def test_a_poll_each_minute_keeps_its_step_however_it_jitters(tmp_path):
    load = true_load(days=1, step="1min")
    jitter = pd.to_timedelta(np.random.default_rng(0).integers(-19, 20, len(load)), unit="s")
    rows = (f"{time:%F %T},{value}" for time, value in zip(load.index + jitter, load, strict=True))
    assert_same(*read(tmp_path, lines("time,W", rows), timezone="UTC").series, load)


def test_rows_that_are_missing_at_random_suggest_nothing(tmp_path):
    load = true_load(days=20).sample(frac=0.9, random_state=0).sort_index()
    assert read(tmp_path, plain_csv(load), timezone="UTC").warnings == []
