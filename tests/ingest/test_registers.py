"""Tariffs add up, import and export stay apart, and nothing else passes for the load."""

import numpy as np
import pandas as pd
import pytest

from lagwise.errors import InputError
from support.load_files import assert_same, lines, read, reread, said, table_csv
from support.meter_files import ZONE, by_day, home_use, solar_export, totals

USE = home_use()
OUT = solar_export(USE)
DAY = by_day(USE)


def in_rows(registers, header="time,Register,Volume"):
    """A row for each value of each register, in the order of time."""
    rows = pd.concat(registers).dropna().sort_index(level=1, sort_remaining=False, kind="stable")
    return lines(header, (f"{time:%F %R},{name},{v}" for (name, time), v in rows.items()))


def rates(use, day, night, rest=np.nan):
    return {day: use.where(by_day(use), rest), night: use.mask(by_day(use), rest)}


@pytest.mark.parametrize("rest", [0, np.nan])
@pytest.mark.parametrize(
    "names",
    [
        ("Electricity normal tariff", "Electricity low tariff"), ("Peak kWh", "Off-peak kWh"),
        ("Verbrauch HT [kWh]", "Verbrauch NT [kWh]"), ("levering_normaal", "levering_laag"),
        ("T1", "T2"), ("Tariff 1", "Tariff 2"), ("1.8.1", "1.8.2"), ("delivered_2", "delivered_1"),
    ],
)  # fmt: skip
def test_tariff_columns_add_up_beside_gas_and_prices(tmp_path, names, rest):
    text = table_csv(rates(USE, *names, rest) | {"Gas": USE[::-1].to_numpy(), "Price": USE + 1})
    reading = read(tmp_path, text, timezone=ZONE)
    assert_same(*reading.series, USE)
    assert (reading.config.imports, reading.warnings) == (list(names), [])
    assert_same(*reread(reading).series, USE)


@pytest.mark.parametrize("write", [table_csv, in_rows])
def test_import_and_export_stay_apart_and_net_is_on_request(tmp_path, write):
    text = write(
        rates(USE, "Import Day", "Import Night") | rates(OUT, "Export Day", "Export Night")
    )
    reading = read(tmp_path, text, timezone=ZONE)
    assert [series.name for series in reading.series] == ["import"]
    assert_same(*reading.series, USE)
    assert_same(*reread(reading, flow="export").series, OUT)
    assert_same(*reread(reading, flow="net").series, USE - OUT)
    assert_same(*read(tmp_path, text, timezone=ZONE, target="net").series, USE - OUT)
    assert [series.name for series in reread(reading, flow="both").series] == ["import", "export"]


def test_one_column_of_each_flow_keeps_its_name_and_an_export_may_be_negative(tmp_path):
    reading = read(tmp_path, table_csv({"Usage": USE, "Feed-in": -OUT}), timezone=ZONE)
    assert (reading.series[0].name, reading.config.target) == ("Usage", ["Usage"])
    assert_same(*reread(reading, flow="net").series, USE - OUT)


@pytest.mark.parametrize(
    "names",
    [
        ("Active Import Interval (kW)", "Active Export Interval (kW)", "Reactive Import"),
        ("Afname Actief", "Injectie Actief", "Afname Inductief"),
        ("Consumption", "Feed In", "Solar"), ("1-1:1.29.0", "1-1:2.29.0", "1-1:5.29.0"),
        ("E1", "B1", "Q1"),
    ],
)  # fmt: skip
def test_flows_in_rows(tmp_path, names):
    text = in_rows(dict(zip(names, (USE, OUT, USE + 1), strict=True)))
    assert_same(*read(tmp_path, text, timezone=ZONE).series, USE)
    assert_same(*read(tmp_path, text, timezone=ZONE, flow="net").series, USE - OUT)


def test_many_meters_with_the_flow_and_the_tariff_in_columns_of_their_own(tmp_path):
    registers = {
        f"{meter},{flow},{tariff}": part
        for meter, factor in ((11, 1), (12, 2))
        for flow, use in (("import", USE), ("export", OUT))
        for tariff, part in rates(use * factor, "peak", "off-peak").items()
    }
    text = in_rows(registers, "time,meter_id,direction,tariff,kWh")
    found = read(tmp_path, text, timezone=ZONE, flow="both").series
    assert [series.name for series in found] == ["11", "11 export", "12", "12 export"]
    assert_same(found[2], USE * 2)
    assert_same(found[1], OUT)


def test_a_rate_of_one_interval_a_day_is_added_before_resampling(tmp_path):
    peak = (USE.index.hour == 17) & (USE.index.minute == 30)
    text = table_csv({"Peak kWh": USE.where(peak), "Off-peak kWh": USE.mask(peak)})
    assert_same(
        *read(tmp_path, text, timezone=ZONE, resample="1D").series, USE.resample("1D").sum()
    )


def test_a_gap_in_a_register_that_counts_alongside_is_a_gap_in_the_sum(tmp_path):
    heater = USE.iloc[50:].drop(USE.index[60:64])
    text = in_rows({"General usage": USE, "Controlled load": heater})
    expected = USE + heater.reindex(USE.index).mask(USE.index < heater.index[0], 0)
    assert_same(*read(tmp_path, text, timezone=ZONE).series, expected)


def test_registers_that_are_running_totals(tmp_path):
    registers = rates(USE, "Import T2 kWh", "Import T1 kWh", 0) | {"Export T1 kWh": OUT}
    text = table_csv({name: totals(use) for name, use in registers.items()})
    assert_same(*read(tmp_path, text, timezone=ZONE, flow="net").series, USE - OUT)


def test_a_total_beside_its_parts_is_not_counted_twice(tmp_path):
    text = table_csv(rates(USE, "Peak kWh", "Off-peak kWh", 0) | {"Total kWh": USE})
    assert_same(*read(tmp_path, text, timezone=ZONE).series, USE)


def test_a_blank_that_is_said_to_be_no_use_is_zero(tmp_path):
    use = USE.mask(DAY, 0)
    status = np.where(DAY, "Geen verbruik", "Uitgelezen")
    text = table_csv({"Volume": USE.mask(DAY), "Validatiestatus": status})
    assert_same(*read(tmp_path, text, timezone=ZONE).series, use)


def test_the_config_decides_and_a_register_may_be_absent_or_new(tmp_path):
    both = in_rows(rates(USE, "Import Day", "Import Night"), "time,meter register,kWh")
    reading = read(tmp_path, both + "2023-10-27 00:00,Export Night,0\n", timezone=ZONE)
    (tmp_path / "demand.csv").write_text(in_rows({"Import Night": USE}, "time,meter register,kWh"))
    (weekend,) = reread(reading).series
    assert weekend.name == "import"
    assert_same(weekend, USE)

    (tmp_path / "demand.csv").write_text(both)
    assert "does not name 'Import Day'" in reread(reading, imports=["Import Night"]).warnings[0]
    text = table_csv({"a": USE, "b": USE, "c": OUT})
    given = {"imports": ["a", "b"], "exports": "c", "flow": "net"}
    assert_same(*read(tmp_path, text, timezone=ZONE, **given).series, 2 * USE - OUT)


@pytest.mark.parametrize(
    "names", [("Ontario", "Imports", "Exports"), ("Feeder 1", "Feeder 2"), ("T1 MW", "T2 MW")]
)
def test_columns_that_are_not_one_meters_are_not_added_up(tmp_path, names):
    with pytest.raises(InputError, match="which column is the load"):
        read(tmp_path, table_csv(dict.fromkeys(names, USE)))


@pytest.mark.parametrize(
    "names", [("Demand", "Imports", "Exports"), ("Export Zone", "Town"), ("Water Street", "Mill")]
)
def test_series_that_are_not_one_meters_stay_series(tmp_path, names):
    text = in_rows(dict.fromkeys(names, USE), "time,name,MW")
    assert {series.name for series in read(tmp_path, text, timezone=ZONE).series} == set(names)


@pytest.mark.parametrize(
    "other", ["Gas usage", "Water consumption", "Gas (kWh)", "Cost of use", "Load flag", "MPRN"]
)
def test_another_quantity_never_outbids_the_load(tmp_path, other):
    text = table_csv({other: (USE * 100).round(), "value": USE})
    assert_same(*read(tmp_path, text, timezone=ZONE).series, USE)


@pytest.mark.parametrize(
    "columns",
    [{"Gas": USE}, {"Spot price": USE}, {"Status": USE}, {"Usage": USE, "Units": "therms"}],
    ids=lambda columns: next(iter(columns)),
)
def test_a_file_without_electricity_is_refused(tmp_path, columns):
    with pytest.raises(InputError, match="seems to hold no electricity"):
        read(tmp_path, table_csv(columns))


def test_rows_of_gas_are_left_out(tmp_path):
    text = in_rows({"Electric usage": USE, "Natural gas usage": OUT}, "time,TYPE,USAGE")
    reading = read(tmp_path, text, timezone=ZONE)
    assert_same(*reading.series, USE)
    assert "'Natural gas usage'" in said(reading)
    assert reading.config.where == {"TYPE": ["Electric usage"]}


@pytest.mark.parametrize("name", ["ReserveSP", "Price period", "TOU period", "Peak hour flag"])
@pytest.mark.parametrize("values", [np.arange(72) * 7 % 60 / 100, np.arange(72) % 24 // 9 + 1])
def test_a_price_or_a_flag_is_not_the_time(tmp_path, name, values):
    use = home_use("2024-02-19", 3, "1h")
    cells = zip(use.index, use, values, strict=True)
    rows = (f"{t:%F},{t.hour + 1},{v},{x:.2f}".removesuffix(".00") for t, v, x in cells)
    assert_same(*read(tmp_path, lines(f"Date,Hour,Demand,{name}", rows), timezone=ZONE).series, use)


def test_one_garbled_name_costs_one_row(tmp_path):
    text = in_rows({"Import": USE, "Export": OUT}).replace("Export", "?é", 1)
    assert_same(*read(tmp_path, text, timezone=ZONE).series, USE)


def test_registers_in_different_units_are_not_added_up(tmp_path):
    with pytest.raises(InputError, match="differ in their unit"):
        read(tmp_path, table_csv({"Import kWh": USE, "Export Wh": OUT}), flow="net")
