"""Values that are flagged as wrong are gaps, estimates are counted, and odd flags are named."""

import json

import numpy as np
import pandas as pd
import pytest

from lagwise.config.data import DataConfig
from lagwise.ingest import read_frame
from support.load_files import (
    advice_in,
    assert_same,
    lines,
    read,
    read_path,
    reread,
    said,
    table_csv,
)
from support.meter_files import ZONE, home_use, totals

USE = home_use("2024-02-19", 3, "1h")
PLACE = np.arange(len(USE))
WRONG, GUESSED = PLACE // 5 == 4, PLACE // 3 == 20
WRITTEN, RIGHT = USE.mask(WRONG, 0), USE.mask(WRONG)


def flags(good, guessed, wrong):
    return np.select([WRONG, GUESSED], [wrong, guessed], good)


@pytest.mark.parametrize(
    ("column", "good", "guessed", "wrong"),
    [
        ("status", "valid", "estimated", "invalid"),
        ("Reading quality", "Actual", "Substituted", "Not valid"),
        ("dataQuality", "GOOD", "INTERPOLATED", "BAD"),
        ("Validation status", "Validated", "Not validated", "No data"),
        ("QualityFlag", "A", "F", "N"),
        ("Status", "W", "E", "F"),
        ("Status", "Wahrer Wert", "Ersatzwert", "Gestörter Wert"),
        ("Bemerkung", "gültig", "geschätzt", "nicht gültig"),
        ("Validatiestatus", "Uitgelezen", "Geschat", "Geen gegevens"),
        ("Kvalitet", "Målt", "Estimeret", "Mangler"),
        ("Laatu", "OK", "Arvioitu", "Puuttuva"),
        ("Statut", "Mesurée", "Estimée", "Non valide"),
        ("Metodo_obtencion", "R", "E", "Sin datos"),
        ("Status", "naměřená data OK", "náhradní hodnota", "neplatná data"),
        ("out_Quantity.quality", "A04", "A03", "A02"),
        ("Read type", "Actual", "Estimated", "Missing"),
        ("NOTES", "", "* This data was estimated", "meter error"),
        ("Read type", "A", "E", "N"),
        ("Quality", "Actual", "Substitute", "Null"),
        ("Condition", "Good", "Calculated", "Bad"),
        ("OPCQuality", "Good", "Calculated", "Bad"),
        ("AMI status", "Good", "Estimated", "Bad"),
        ("VEE status", "valid", "estimated", "invalid"),
        ("Consumption flag", "ok", "edited", "bad"),
        ("kWh flag", "", "E", "missing"),
        ("Usage status", "ok", "provisional", "failed"),
    ],
)
def test_flags_in_many_vocabularies(tmp_path, column, good, guessed, wrong):
    text = table_csv({"kWh": WRITTEN, column: flags(good, guessed, wrong)})
    reading = read(tmp_path, text, timezone=ZONE)
    assert_same(*reading.series, RIGHT)
    assert reading.warnings == []
    assert f"3 values flagged as estimated or substituted in {column!r}, and kept" in said(reading)
    assert "5 values flagged as null or invalid" in said(reading)
    assert_same(*reread(reading, quality="actual").series, RIGHT.mask(GUESSED))


@pytest.mark.parametrize(
    ("column", "cells", "gaps"),
    [
        ("is_valid", ~WRONG, True), ("Valid", 1 - WRONG, True), ("missing", WRONG * 1, True),
        ("Estimated?", np.where(WRONG, "Yes", "No"), False), ("validated", ~WRONG, False),
        ("Ersatzwert", np.where(WRONG, "x", ""), False),
        ("Gap", WRONG * 1, True), ("is_bad", WRONG, True), ("No data", WRONG * 1, True),
        ("Meter fault", WRONG * 1, True), ("OK", 1 - WRONG, True), ("gap_filled", WRONG * 1, False),
    ],
)  # fmt: skip
def test_a_flag_that_says_yes_or_no(column, cells, gaps):
    reading = read_frame(pd.DataFrame({"kWh": USE, column: cells}), DataConfig(timezone=ZONE))
    assert_same(*reading.series, RIGHT if gaps else USE)
    assert f"5 values flagged as {'null' if gaps else 'estimated'}" in said(reading)


@pytest.mark.parametrize(("good", "odd"), [("OK", "Z3"), ("0", "4"), ("", "?"), ("OK", "no error")])
def test_a_flag_that_is_not_known_is_named(tmp_path, good, odd):
    text = table_csv({"kWh": WRITTEN, "Status": np.where(WRONG, odd, good)})
    reading = read(tmp_path, text, timezone=ZONE)
    assert_same(*reading.series, WRITTEN)
    assert repr(odd) in reading.warnings[0]


@pytest.mark.parametrize(("column", "cells"), [("Gap", WRONG * 1.0), ("Valid", 1.0 - WRONG)])
def test_yes_or_no_with_a_decimal_point(tmp_path, column, cells):
    text = table_csv({"kWh": USE, column: cells.astype(str)})
    assert_same(*read(tmp_path, text, timezone=ZONE).series, RIGHT)


def test_a_switch_is_no_rival_of_a_load_without_a_name(tmp_path):
    text = table_csv({"value": WRITTEN, "Gap": WRONG * 1})
    assert_same(*read(tmp_path, text, timezone=ZONE).series, RIGHT)


@pytest.mark.parametrize(("good", "wrong"), [(0, 1), ("A", "M"), (192, 0)])
def test_a_column_of_any_name_that_marks_zeros_is_named(tmp_path, good, wrong):
    others = {"Pump fault": GUESSED * 1, "Export kWh": USE * WRONG}
    text = table_csv({"kWh": WRITTEN, "Ausfall": np.where(WRONG, wrong, good), **others})
    reading = read(tmp_path, text, timezone=ZONE, target="kWh")
    assert_same(*reading.series, WRITTEN)
    (warning,) = reading.warnings
    assert "'Ausfall' marks zeros" in warning
    assert_same(*reread(reading, **advice_in(warning)[0]).series, RIGHT)


def test_a_code_for_no_load_is_missing_unless_the_load_goes_that_low(tmp_path):
    reading = read(tmp_path, table_csv({"kW": USE.mask(WRONG, -9999)}), timezone=ZONE)
    assert_same(*reading.series, RIGHT)
    assert "5 values with a code" in said(reading)
    net = (1000 * USE - 900).round().mask(WRONG, -999)
    assert_same(*read(tmp_path, table_csv({"kW": net}), timezone=ZONE).series, net)


def test_one_flag_among_thousands_is_found_under_any_name(tmp_path):
    use = home_use("2024-01-01", 60, "15min")
    wrong = np.arange(len(use)) == 2345
    text = table_csv({"kWh": use, "Source": np.where(wrong, "Missing", "Actual")})
    assert_same(*read(tmp_path, text, timezone=ZONE).series, use.mask(wrong))


def test_a_column_whose_flags_the_user_chooses_is_not_judged(tmp_path):
    text = table_csv({"kWh": USE, "Status": np.where(WRONG, "fault", "ok")})
    assert_same(*read(tmp_path, text, timezone=ZONE, where={"Status": ["ok", "fault"]}).series, USE)


@pytest.mark.parametrize("column", ["Battery status", "Price flag", "Holiday flag", "Inverter"])
def test_flags_about_something_else_are_not_about_the_load(tmp_path, column):
    text = table_csv({"kWh": USE, "Price": 1.5, column: np.where(WRONG, "error", "ok")})
    reading = read(tmp_path, text, timezone=ZONE)
    assert_same(*reading.series, USE)
    assert reading.findings == []


def test_a_quality_of_something_unknown_is_named(tmp_path):
    text = table_csv({"kWh": USE, "Link quality": np.where(WRONG, "bad", "good")})
    reading = read(tmp_path, text, timezone=ZONE)
    assert_same(*reading.series, USE)
    assert "'Link quality' was not heeded" in reading.warnings[0]


@pytest.mark.parametrize("header", ["a,Status,b,Status", "a,a_quality,b,Flag b"])
def test_each_column_has_its_own_flags(tmp_path, header):
    cells = zip(USE.items(), flags("ok", "ok", "bad"), flags("ok", "bad", "ok"), strict=True)
    text = lines(f"time,{header}", (f"{t:%F %R},{v},{a},{v},{b}" for (t, v), a, b in cells))
    a, b = read(tmp_path, text, timezone=ZONE, target=["a", "b"]).series
    assert_same(a, RIGHT)
    assert_same(b, USE.mask(GUESSED))


def test_a_row_a_day_with_a_flag_beside_each_hour(tmp_path):
    cells = (WRITTEN.astype(str) + "," + flags("A", "E", "N")).groupby(USE.index.date)
    header = "Date," + ",".join(f"{hour:02}:00,Quality" for hour in range(24))
    text = lines(header, (",".join([str(day), *own]) for day, own in cells))
    assert_same(*read(tmp_path, text, timezone=ZONE).series, RIGHT)


def test_flags_in_json_are_counted_over_all_files(tmp_path):
    rows = zip(WRITTEN.items(), flags("valid", "valid", "invalid"), strict=True)
    records = [{"start": t.isoformat(), "kWh": v, "status": flag} for (t, v), flag in rows]
    (tmp_path / "a.json").write_text(json.dumps(records[:22]))
    (tmp_path / "b.json").write_text(json.dumps(records[22:]))
    reading = read_path(tmp_path, timezone=ZONE)
    assert_same(*reading.series, RIGHT)
    assert "5 values flagged" in said(reading)


def test_a_wrong_reading_of_a_running_total_costs_the_intervals_around_it(tmp_path):
    index = totals(USE)
    wrong = np.arange(len(index)) == 30
    text = table_csv({"Index": index + 3 * wrong, "Status": np.where(wrong, "invalid", "valid")})
    assert_same(*read(tmp_path, text, timezone=ZONE).series, USE.mask(np.isin(PLACE, [29, 30])))


def test_an_invalid_row_yields_to_a_valid_one_for_its_time(tmp_path):
    rows = [f"{t:%F %R},{v},valid" for t, v in USE.items()]
    rows += [f"{t:%F %R},0,invalid" for t in USE.index[10:40]]
    assert_same(*read(tmp_path, lines("time,kWh,Check", rows), timezone=ZONE).series, USE)


def test_any_kind_of_weather_may_be_flagged(tmp_path):
    text = table_csv({"kWh": USE, "wind": USE + 3, "wind_qc": flags("ok", "ok", "suspect")})
    (series,) = read(tmp_path, text, timezone=ZONE, wind="wind").series
    assert_same(series, USE)
    assert_same(series, RIGHT + 3, "wind")


@pytest.mark.parametrize(
    "flag", ["fehlerfrei", "ohne Fehler", "Error free", "Estimated (missing read)", "Unverified"]
)
def test_a_flag_that_only_mentions_a_fault_costs_no_value(tmp_path, flag):
    assert_same(*read(tmp_path, table_csv({"kWh": USE, "Status": flag}), timezone=ZONE).series, USE)
