import numpy as np
import pandas as pd
import pytest

from lagwise.errors import InputError
from support.load_files import assert_same, lines, plain_csv, read, said, true_load

NEW_YORK = "America/New_York"


def forced_hours(load, fill):
    """24 rows a day; `fill` makes one value of those that a clock hour really had."""
    wall = load.index.tz_localize(None)
    hours = pd.date_range(wall[0], wall[-1], freq="h")
    return load.groupby(wall).agg(fill).reindex(hours)


def hour_ending_csv(values):
    return lines("date,hour,demand", (f"{t:%F},{t.hour + 1},{v}" for t, v in values.items()))


def test_a_summed_autumn_hour_is_no_measurement(tmp_path):
    load = true_load("2023-11-03", zone=NEW_YORK)
    reading = read(tmp_path, hour_ending_csv(forced_hours(load, "sum")), timezone=NEW_YORK)
    assert_same(*reading.series, load.mask(load.index.tz_localize(None).duplicated(keep=False)))
    assert "twice its neighbours" in said(reading)
    assert not reading.warnings


def test_one_ordinary_autumn_value_is_the_first_pass_and_the_clock_is_doubted(tmp_path):
    load = true_load("2023-11-03", zone=NEW_YORK)
    text = plain_csv(forced_hours(load, "first"))
    reading = read(tmp_path, text, timezone=NEW_YORK)
    assert_same(*reading.series, load.mask(load.index.tz_localize(None).duplicated()))
    assert "--file-timezone UTC-05:00" in reading.warnings[0]
    assert not read(tmp_path, text, timezone=NEW_YORK, file_timezone=NEW_YORK).warnings


@pytest.mark.parametrize("made_up", [2, 3])
@pytest.mark.parametrize("filler", ["average", "zero", "blank"])
def test_the_made_up_spring_hour_is_dropped_whichever_row_holds_it(tmp_path, made_up, filler):
    load = true_load("2023-03-10", zone=NEW_YORK)
    values = list(load)
    at = 48 + made_up - 1
    values.insert(
        at, {"average": (values[at - 1] + values[at]) / 2, "zero": 0, "blank": ""}[filler]
    )
    forced = pd.Series(values, pd.date_range("2023-03-10", periods=120, freq="h"))
    assert_same(*read(tmp_path, hour_ending_csv(forced), timezone=NEW_YORK).series, load)


def test_a_repeated_hour_without_a_zone_names_the_row_and_the_flag(tmp_path):
    text = plain_csv(true_load("2023-11-03", zone=NEW_YORK))
    with pytest.raises(InputError, match=r"demand.csv, row 52: 2023-11-05 01:00 .*--timezone "):
        read(tmp_path, text)


@pytest.mark.parametrize("step", ["1h", "15min"])
def test_newest_first_keeps_the_repeated_hour_in_order(tmp_path, step):
    load = true_load("2023-11-03", step=step, zone=NEW_YORK)
    reading = read(tmp_path, plain_csv(load[::-1]), timezone=NEW_YORK)
    assert_same(*reading.series, load)
    assert not reading.warnings


def test_shuffled_rows_are_sorted_and_an_unmarked_repeat_is_doubted(tmp_path):
    load = true_load("2023-11-03", zone=NEW_YORK)
    shuffled = load.sample(frac=1, random_state=1)
    text = lines("time,load", (f"{t.isoformat()},{v}" for t, v in shuffled.items()))
    assert_same(*read(tmp_path, text, timezone=NEW_YORK).series, load)
    assert "may be swapped" in said(read(tmp_path, plain_csv(shuffled), timezone=NEW_YORK))


@pytest.mark.parametrize(
    ("zone", "start"),
    [
        ("America/Sao_Paulo", "2018-02-16"), ("America/Sao_Paulo", "2018-11-02"),
        ("Australia/Lord_Howe", "2023-03-31"), ("Asia/Kathmandu", "2023-01-01"),
        ("Europe/Dublin", "2023-10-27"),
    ],
)  # fmt: skip
def test_unusual_clocks(tmp_path, zone, start):
    load = true_load(start, step="30min", zone=zone)
    assert_same(*read(tmp_path, plain_csv(load), timezone=zone).series, load)


@pytest.mark.parametrize(
    ("header", "clock", "given"),
    [
        ("time", "UTC", "UTC"), ("time", "Etc/GMT-10", "UTC+10"), ("time (UTC)", "UTC", None),
        ("Time [UTC+10]", "Etc/GMT-10", None), ("Time (AEST)", "Etc/GMT-10", None),
        ("Time (CET)", "Europe/Paris", None), ("Time (CET)", "Etc/GMT-1", "+01:00"),
    ],
)  # fmt: skip
def test_the_files_clock_may_differ_from_the_loads(tmp_path, header, clock, given):
    load = true_load("2023-03-24", 12, zone="Australia/Sydney")
    text = plain_csv(load.tz_convert(clock), f"{header},load")
    reading = read(tmp_path, text, timezone="Australia/Sydney", file_timezone=given)
    assert_same(*reading.series, load)


def test_without_a_zone_the_offsets_keep_the_local_days(tmp_path):
    load = true_load("2023-03-24", zone="Europe/Berlin")
    reading = read(tmp_path, lines("t,load", (f"{t.isoformat()},{v}" for t, v in load.items())))
    assert list(reading.series[0].frame.index.tz_convert(reading.config.timezone).hour) == list(
        load.index.hour
    )
    assert "--timezone" in reading.warnings[0]


def test_stamps_from_one_step_to_midnight_are_ends_unless_told(tmp_path):
    load = true_load(step="30min")
    text = plain_csv(load.shift(freq="30min"))
    reading = read(tmp_path, text, timezone="UTC")
    assert_same(*reading.series, load)
    assert "--stamp start" in reading.warnings[0]
    assert_same(*read(tmp_path, text, stamp="start").series, load.shift(freq="30min"))


def test_jitter_is_snapped_and_extra_stamps_are_left_out(tmp_path):
    load = true_load(step="15min")
    jitter = pd.to_timedelta(np.random.default_rng(0).integers(-40, 40, len(load)), unit="s")
    rows = [f"{t:%F %T},{v}" for t, v in zip(load.index + jitter, load, strict=True)]
    rows += ["2023-01-11 10:07:10,1", "2023-01-11 12:03:00,2"]
    reading = read(tmp_path, lines("time,load", rows))
    assert_same(*reading.series, load)
    assert "2 stamps off the 15min grid" in said(reading)


def test_duplicates(tmp_path):
    load = true_load()
    reading = read(tmp_path, plain_csv(pd.concat([load, load[30:32]])))
    assert_same(*reading.series, load)
    assert "2 duplicate rows" in said(reading)
    text = plain_csv(pd.concat([load, load[36:37] + 10]))
    with pytest.raises(InputError, match=r"row 122: 2023-01-11 12:00 .*data.duplicates=last"):
        read(tmp_path, text)
    for rule, change in {"first": 0, "last": 10, "mean": 5}.items():
        found = read(tmp_path, text, duplicates=rule).series[0].frame["load"]
        assert found.iloc[36] == pytest.approx(load.iloc[36] + change)


@pytest.mark.parametrize("year", ["2032", "2203", "1023", "2013"])
def test_a_mistyped_year_is_refused(tmp_path, year):
    text = plain_csv(true_load(step="5min")).replace("2023-01-12 10:00", f"{year}-01-12 10:00")
    with pytest.raises(InputError, match=r"row 698: .*year mistyped"):
        read(tmp_path, text)


def test_a_step_that_changes_needs_resampling(tmp_path):
    hourly, fine = true_load(days=3), true_load("2023-01-13", 3, "15min")
    text = plain_csv(pd.concat([hourly, fine]))
    with pytest.raises(InputError, match=r"from 1h to 15min at 2023-01-13.*data.resample=1h"):
        read(tmp_path, text)
    with pytest.raises(InputError, match=r"data.resample=1h"):
        read(tmp_path, text, step="1h")
    expected = pd.concat([hourly, fine.resample("1h").mean()])
    assert_same(*read(tmp_path, text, resample="1h").series, expected)


@pytest.mark.parametrize(("unit", "how"), [("MW", "mean"), ("kWh", "sum")])
@pytest.mark.parametrize(("step", "rule"), [("1h", "1h"), ("1D", "1D"), ("1M", "MS")])
def test_resampling_averages_power_and_adds_energy(tmp_path, unit, how, step, rule):
    load = true_load("2023-03-01", 31, "30min", NEW_YORK)
    text = plain_csv(load, f"time,load [{unit}]")
    reading = read(tmp_path, text, timezone=NEW_YORK, resample=step)
    assert_same(*reading.series, load.resample(rule).agg(how))


def test_an_interval_that_is_not_whole_is_missing(tmp_path):
    load = true_load(step="15min")
    text = plain_csv(load.drop(load.index[[9, -1]]))
    energy, power = (
        read(tmp_path, text, resample="1h", quantity=kind).series[0].frame["load"]
        for kind in ("energy", "power")
    )
    assert np.isnan(energy.iloc[2])
    assert power.iloc[2] == pytest.approx(load.iloc[[8, 10, 11]].mean())
    assert len(power) == len(energy) == 119


def test_steps_that_do_not_divide_a_day(tmp_path):
    load = true_load(days=1, step="20s")
    text = lines("time,kW", (f"{t:%F %T},{v}" for t, v in load.items()))
    with pytest.raises(InputError, match="must divide a day"):
        read(tmp_path, text)
    assert_same(*read(tmp_path, text, resample="5min").series, load.resample("5min").mean())
    with pytest.raises(InputError, match="cannot be made from"):
        read(tmp_path, plain_csv(true_load()), resample="15min")


def test_the_daily_shape_betrays_a_wrong_zone(tmp_path):
    load = true_load(days=14, zone="Asia/Tokyo")
    assert not read(tmp_path, plain_csv(load), timezone="Asia/Tokyo").warnings
    wrong = read(tmp_path, plain_csv(load.tz_convert("UTC")), timezone="Asia/Tokyo")
    assert "9 h behind" in wrong.warnings[0]


def test_the_morning_rise_betrays_standard_time_read_as_local(tmp_path):
    load = true_load("2023-02-20", 42, zone=NEW_YORK)
    load += 2000 * ((load.index.hour >= 7) & (load.index.hour < 20))
    text = plain_csv(load.tz_convert("Etc/GMT+5"))
    assert "an hour earlier" in said(read(tmp_path, text, timezone=NEW_YORK))
    assert not read(tmp_path, text, timezone=NEW_YORK, file_timezone="-5").warnings


def test_unix_time_counts_before_a_text_that_names_no_clock(tmp_path):
    load = true_load("2023-07-10", zone="Europe/London")
    rows = (f"{t.timestamp():.0f},{v},{t.tz_convert('UTC'):%FT%T}" for t, v in load.items())
    text = lines("epochTimestamp,kWh,dateTime", rows)
    assert_same(*read(tmp_path, text, timezone="Europe/London").series, load)
