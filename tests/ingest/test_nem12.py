"""NEM12, as AEMO's Meter Data File Format lays it down and as portals bend it."""

import numpy as np
import pandas as pd
import pytest

from lagwise.errors import InputError
from support.load_files import assert_same, read, reread, said
from support.meter_files import home_use, nem12, nem12_channel, solar_export

ZONE = "Australia/Sydney"
# Sydney's clock goes back on 7 April, and market time does not.
USE = home_use("2024-04-05", 4, zone="Australia/Brisbane")
OUT = solar_export(USE)


def read_nem12(folder, *channels, **settings):
    return read(folder, nem12(*channels), timezone=ZONE, **settings)


@pytest.mark.parametrize("step", ["5min", "15min", "30min"])
def test_the_first_value_starts_at_midnight_market_time(tmp_path, step):
    use = home_use("2024-04-05", 4, step, "Australia/Brisbane")
    reading = read_nem12(tmp_path, nem12_channel(use))
    assert (reading.series[0].name, reading.warnings) == ("4102000001", [])
    assert_same(*reading.series, use)
    assert_same(*reread(reading).series, use)


def test_circuits_add_up_and_export_and_reactive_energy_stay_out(tmp_path):
    channels = [
        nem12_channel(USE),
        nem12_channel((USE * 1000).round(), "E2", unit="WH"),
        nem12_channel(OUT, "B1"),
        nem12_channel(USE, "Q1", unit="kVArh"),
    ]
    assert_same(*read_nem12(tmp_path, *channels).series, 2 * USE)
    assert_same(*read_nem12(tmp_path, *channels, flow="net").series, 2 * USE - OUT)
    assert_same(*read_nem12(tmp_path, *channels, imports="E1").series, USE)
    assert_same(*read_nem12(tmp_path, *channels, flow="export").series, OUT)
    assert_same(*read_nem12(tmp_path, *channels, where={"channel": "Q1"}).series, USE)


def test_each_connection_point_is_a_series(tmp_path):
    channels = [nem12_channel(USE), nem12_channel(OUT, "B1"), nem12_channel(OUT, nmi="4102000002")]
    with_solar, without = read_nem12(tmp_path, *channels, flow="net").series
    assert_same(with_solar, USE - OUT)
    assert_same(without, OUT)
    assert_same(*read_nem12(tmp_path, *channels, target="4102000002").series, OUT)
    found = read_nem12(tmp_path, *channels, flow="both")
    assert (len(found.series), found.failed) == (3, {})


@pytest.mark.parametrize(
    ("quality", "missing"),
    [
        ("estimated", [*range(68, 72)]),
        ("substituted", [*range(64, 72)]),
        ("actual", [*range(58, 72)]),
    ],
)
def test_quality_flags_of_parts_of_a_day(tmp_path, quality, missing):
    records = nem12_channel(USE)
    records[2] = records[2].replace(",A,", ",V,")
    parts = ["1,10,A,,", "11,13,S14,51,", "14,16,F52,71,", "17,20,E52,,", "21,24,N,,", "25,48,A,,"]
    records[3:3] = [*(f"400,{part}" for part in parts), "500,O,S01,20240406120000,"]
    reading = read_nem12(tmp_path, records, quality=quality)
    assert_same(*reading.series, USE.mask(np.isin(np.arange(len(USE)), missing)))
    assert "4 values flagged as null" in said(reading)


def test_a_null_day_of_one_circuit_is_a_gap_and_not_a_smaller_sum(tmp_path):
    second = nem12_channel(USE, "E2")
    second[2] = second[2].replace(",A,", ",N,")
    (series,) = read_nem12(tmp_path, nem12_channel(USE), second).series
    assert_same(series, 2 * USE.mask(USE.index.day == 6))


def test_the_later_update_of_a_day_stands(tmp_path):
    later = [record.replace("20240301", "20240501") for record in nem12_channel(USE)]
    assert_same(*read_nem12(tmp_path, later, nem12_channel(OUT)).series, USE)


def test_steps_that_differ_are_brought_to_one(tmp_path):
    fine = home_use("2024-04-09", 2, "5min", "Australia/Brisbane")
    halves = fine.resample("30min").sum()
    (series,) = read_nem12(
        tmp_path, nem12_channel(USE), nem12_channel(fine), resample="30min"
    ).series
    assert_same(series, pd.concat([USE, halves]))
    channels = nem12_channel(halves.round(3)), nem12_channel(fine, "E2")
    assert_same(*read_nem12(tmp_path, *channels, resample="30min").series, 2 * halves)


def test_a_title_no_header_padded_rows_and_files_joined_end_to_end(tmp_path):
    records = ["My usage", *nem12_channel(USE[:96]), "900", "", *nem12_channel(USE[96:]), "900"]
    text = "\n".join(record + ",,," for record in records).replace(",", ", ")
    assert_same(*read(tmp_path, text, timezone=ZONE).series, USE)


def test_a_file_cut_short_loses_only_its_last_day(tmp_path):
    reading = read(tmp_path, nem12(nem12_channel(USE))[:-100], timezone=ZONE)
    assert_same(*reading.series, USE[:-48])
    assert "cut short" in reading.warnings[0]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (",kWh,30,", ",kWh,15,", "row 3: a day of 15-minute intervals has 96 values"),
        ("300,20240406", "300,20241306", "row 4: a 300 record needs a date"),
        (",A,", ",X,", "row 3: 'X' is none of the quality flags"),
        ("NEM12", "NEM13", "this is NEM13"),
        (",E1,N1,SERIAL,kWh", ",Q1,N1,SERIAL,kVArh", "no register of import, only 'Q1'"),
    ],
)
def test_a_fault_is_named_with_its_row(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, nem12(nem12_channel(USE)).replace(old, new))


def test_the_limit_on_size_holds_for_values_left_blank(tmp_path):
    days = pd.date_range("2023-01-01", periods=30)
    records = ["200,4102000001,E1,1,E1,,,kWh,1,", *(f"300,{d:%Y%m%d}{',' * 1441}A" for d in days)]
    with pytest.raises(InputError, match="unpacked_mb"):
        read_nem12(tmp_path, records, limits={"unpacked_mb": 1})
