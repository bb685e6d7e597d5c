"""Rows of one time are told apart by their end, a column or their order, or else refused."""

import pandas as pd
import pytest

from lagwise.errors import InputError
from support.load_files import (
    assert_same,
    lines,
    mistimed,
    plain_csv,
    read,
    reread,
    said,
    true_load,
)
from support.meter_files import ZONE, home_use, totals

USE = home_use("2024-02-19", 14, "1h")


def spans(use, step, form="%F %R"):
    ends = use.index + pd.tseries.frequencies.to_offset(step)
    return [f"{a:{form}},{b:{form}},{v}" for a, b, v in zip(use.index, ends, use, strict=True)]


def refusal(folder, text, **settings):
    with pytest.raises(InputError, match="appears twice") as error:
        read(folder, text, **{"timezone": ZONE} | settings)
    return str(error.value)


@pytest.mark.parametrize("form", ["%F %R", "%FT%T%z"])
@pytest.mark.parametrize("period", ["4h", "D", "MS"])
def test_totals_of_periods_are_told_by_their_end(tmp_path, period, form):
    use = USE.drop(USE.index[24])  # Nor does a total stand in for an hour without a row.
    rows = spans(use, "h", form) + spans(USE.resample(period).sum(), period, form)
    reading = read(tmp_path, lines("From,To,kWh", rows), timezone=ZONE)
    assert_same(*reading.series, use.reindex(USE.index))
    assert "with the total of a period" in said(reading)


def test_a_total_from_before_the_detail_begins_goes_too(tmp_path):
    months = pd.Series(400, pd.date_range("2024-01-01", periods=2, freq="MS"))
    text = lines("From,To,value", spans(USE, "h") + spans(months, "MS"))
    assert_same(*read(tmp_path, text, timezone=ZONE).series, USE)


def test_the_total_of_a_day_may_leave_its_hour_blank(tmp_path):
    rows = [f"{t:%F,%R},{v}" for t, v in USE.items()]
    rows += [f"{t:%F},,{v}" for t, v in USE.resample("D").sum().items()]
    reading = read(tmp_path, lines("Date,Time,kWh", sorted(rows)[::-1]), timezone=ZONE)
    assert_same(*reading.series, USE)
    assert "14 rows with numbers but no time" in reading.warnings[0]


def test_totals_of_months_among_days(tmp_path):
    days = home_use("2024-01-01", 60, "1h").resample("D").sum()
    rows = spans(days.resample("MS").sum(), "MS", "%F") + spans(days, "D", "%F")
    assert_same(*read(tmp_path, lines("From,To,kWh", rows), timezone=ZONE).series, days)


def test_a_second_counter_that_ends_early_is_a_series_of_its_own(tmp_path):
    counters = {"one": totals(USE, 5000), "two": totals(USE[:12], 300)}
    rows = (f"{name},{t:%F %R},{v}" for name, own in counters.items() for t, v in own.items())
    reading = read(tmp_path, lines("code,time,Index", rows), timezone=ZONE)
    for one, two in (reading.series, reread(reading).series):
        assert_same(one, USE)
        assert_same(two, USE[:12])


def labelled(**parts):
    rows = (f"{t:%F %R},{v},{name}" for name, own in parts.items() for t, v in own.items())
    return lines("time,kWh,Kind", rows)


def test_totals_without_an_end_are_refused_by_their_column(tmp_path):
    message = refusal(tmp_path, labelled(hour=USE, day=USE.resample("D").sum()))
    assert "The column 'Kind' tells them apart" in message
    assert "where.Kind" in message and "duplicates" not in message


def test_meters_that_overlap_at_their_change_are_neither_spliced_nor_cut(tmp_path):
    message = refusal(tmp_path, labelled(old=USE[:102], new=USE[100:] * 1.1))
    assert "series_column=Kind" in message
    assert "where" not in message and "duplicates" not in message


def test_corrections_are_no_series(tmp_path):
    message = refusal(tmp_path, labelled(estimated=USE[50:60] * 0.9, actual=USE))
    assert "'Kind'" in message and "duplicates=last" in message and "series_column" not in message


@pytest.mark.parametrize(
    ("load", "more"),
    [(USE, USE.resample("7D").sum()), (totals(USE), totals(USE)[9:12] + 9)],
    ids=["totals", "a second counter"],
)  # fmt: skip
def test_no_rule_is_advised_that_would_spoil_the_load(tmp_path, load, more):
    message = refusal(tmp_path, plain_csv(pd.concat([load, more])))
    assert "duplicates=first" in message and "duplicates=last" not in message


def test_a_zone_is_advised_only_if_it_repeats_that_hour(tmp_path):
    text = plain_csv(true_load("2023-11-03", zone="America/Chicago"))
    message = refusal(tmp_path, text, timezone=None)
    assert "--timezone America/" in message and "duplicates" not in message
    assert "timezone" not in refusal(tmp_path, plain_csv(pd.concat([USE, USE[2:3] * 2])))


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("step", ["1h", "15min"])
@pytest.mark.parametrize(
    ("start", "hours"),
    [*(("2024-11-01", n) for n in (1, -1, 22)), *(("2024-03-08", n) for n in (1, -1))],
)  # fmt: skip
def test_a_day_that_changes_its_clock_at_another_hour_is_read_in_order(
    tmp_path, start, hours, step, order
):
    load = true_load(start, 5, step, "America/Los_Angeles")
    text = plain_csv(mistimed(load, hours)[::order])
    reading = read(tmp_path, text, timezone="America/Los_Angeles")
    assert_same(*reading.series, load)
    assert "at another hour" in said(reading)


def test_a_correction_on_that_day_is_not_the_repeated_hour(tmp_path):
    load = true_load("2023-10-27", zone=ZONE)
    load = load[~load.index.tz_localize(None).duplicated()]
    refusal(tmp_path, plain_csv(pd.concat([load, load[60:61] + 9])))
