from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from lagwise.cli.main import app
from lagwise.config.loading import load_config
from lagwise.errors import InputError
from lagwise.ingest import read_series
from support.load_files import assert_same, lines, plain_csv, table_csv, true_load
from support.meter_files import by_day, home_use, solar_export, totals

ZONE = "Europe/Oslo"
LOAD = true_load("2023-10-10", 30, zone=ZONE)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LAGWISE_HOME", str(tmp_path / "home"))


def run(*words):
    return CliRunner().invoke(app, words, catch_exceptions=False).output


def test_inspect_says_what_is_wrong_and_writes_the_series_as_read(tmp_path):
    load = LOAD.copy()
    load.iloc[300:303], load.iloc[400], load.iloc[500], load.iloc[600:610] = np.nan, 9e5, 0, 4321
    Path("a.csv").write_text(plain_csv(load, "time,=load"))
    shown = run("inspect", "a.csv", "--timezone", ZONE, "--out", "out")
    for fact in ("1h", "2023-10-10T00:00+02:00", "3 values missing", "900,000", "zeros", "4,321"):
        assert fact in shown
    written = pd.read_csv("out/series.csv")
    assert list(written) == ["series", "time", "load"]
    assert set(written["series"]) == {"'=load"}
    assert list(written["time"]) == [time.isoformat() for time in load.index]
    np.testing.assert_array_equal(written["load"], load)
    assert not (tmp_path / "home").exists()


def test_inspect_lists_many_series_and_those_that_failed():
    rows = (f"{t:%F %T},f{n},{v if n else ''}" for n in range(6) for t, v in LOAD[:48].items())
    Path("a.csv").write_text(lines("time,feeder,load", rows))
    shown = run("inspect", "a.csv")
    assert "5 series" in shown
    assert "'f0' has no values" in shown


def german(load):
    rows = (f"{t:%d/%m/%Y %H:%M};{v};9.5".replace(".", ",") for t, v in load.items())
    return lines("Zeit;Last: #1 [MW];Temperatur", rows).encode("cp1252")


def test_init_writes_down_the_flags_and_guesses(tmp_path, monkeypatch):
    Path("a.csv").write_bytes(german(LOAD))
    run("init", "a.csv", "--timezone", ZONE, "--country", "NO", "--issue-time", "10:00",
        "--name", "007", "--set", "search.trials=3")  # fmt: skip
    text = Path("lagwise.yaml").read_text()
    assert "sources: [a.csv]" in text
    assert "# temperature: [Temperatur]" in text

    # By itself, tomorrow's file would not show whether the day or the month comes first.
    Path("a.csv").write_bytes(german(LOAD[-24:]))
    monkeypatch.chdir("/")
    config = load_config(tmp_path / "lagwise.yaml")
    assert (config.name, config.calendar.country) == ("007", "NO")
    assert (config.forecast.issue_time, config.search.trials) == ("10:00", 3)
    assert_same(*read_series(config.data).series, LOAD[-24:])


def test_init_never_overwrites_unasked():
    Path("a.csv").write_bytes(german(LOAD))
    Path("lagwise.yaml").write_text("mine")
    with pytest.raises(InputError, match="--force"):
        run("init", "a.csv", "--timezone", ZONE)
    run("init", "a.csv", "--timezone", ZONE, "--config", "other/b.yaml")
    assert Path("lagwise.yaml").read_text() == "mine"
    assert "721" in run("inspect", "--config", "other/b.yaml")
    run("init", "a.csv", "--timezone", ZONE, "--force")
    assert "721" in run("inspect")


USE = home_use("2024-02-19", zone=ZONE)
REGISTERS = {
    "Import T1": totals(USE * by_day(USE)),
    "Import T2": totals(USE * ~by_day(USE)),
    "Export": totals(solar_export(USE)),
}


def test_init_writes_down_registers_and_totals():
    Path("a.csv").write_text(table_csv(REGISTERS))
    assert "'Import T1' + 'Import T2'" in run("init", "a.csv", "--timezone", ZONE)
    text = Path("lagwise.yaml").read_text()
    for line in ('imports: ["Import T1", "Import T2"]', "flow: import", "readings: total"):
        assert line in text

    # By themselves, three rows would not show a running total.
    Path("a.csv").write_text(table_csv({name: total[-3:] for name, total in REGISTERS.items()}))
    assert_same(*read_series(load_config(Path("lagwise.yaml")).data).series, USE[-2:])
    assert "Series 'net'" in run("inspect", "--set", "data.flow=net")


def test_explicit_settings_keep_registers_apart_and_totals_as_they_stand():
    rows = (f"{t:%F %R},{k},{v}" for k, total in REGISTERS.items() for t, v in total.items())
    Path("a.csv").write_text(lines("time,Register,Value", rows))
    Path("lagwise.yaml").write_text(
        f"data: {{sources: [a.csv], target: [Value], timezone: {ZONE}, separator: ',', "
        "time: [time], header_row: 1, decimal: ., stamp: start, step: 30min, "
        "series_column: Register, readings: interval}"
    )
    reading = read_series(load_config(Path("lagwise.yaml")).data)
    for config in (reading.config, load_config(Path("lagwise.yaml")).data):
        for series, total in zip(read_series(config).series, REGISTERS.values(), strict=True):
            assert_same(series, total)
    assert "--set data.readings=total --stamp end" in reading.warnings[0]


def test_inspect_tells_of_jumps_refused_weather_and_units():
    load = true_load("2023-06-01", 60, zone=ZONE)
    wave = (15 + 5 * np.sin(np.arange(len(load)) / 3.8) + 0 * load).round(1)
    columns = {"load": load.mask(load.index >= "2023-07-15", load * 1000), "temp": wave.copy()}
    columns["temp"].iloc[900] = 950
    Path("a.csv").write_text(table_csv(columns | {"wind (km/h)": wave, "rh": wave * 4}))
    shown = run("inspect", "a.csv", "--timezone", ZONE, "--temperature", "temp", "--wind", "wind")
    for fact in ("On 2023-07-15 the load jumped", "such as 950", "in km/h", "--humidity rh"):
        assert fact in shown


def test_inspect_lists_the_totals_or_what_is_wrong_with_them(tmp_path):
    pd.DataFrame({"a": LOAD, "b": LOAD * 2, "c": LOAD * 3}).rename_axis("time").to_csv("a.csv")
    words = ["inspect", "a.csv", "--timezone", ZONE, "--set", "data.target=[a, b, c]", "--set"]
    shown = run(*words, "fleet.totals={north: [a, b]}")
    assert "'north' holds 'a', 'b'." in shown
    assert "In no total: 'c'." in shown
    assert "has the member 'd'" in run(*words, "fleet.totals={north: [a, d]}")
    assert not (tmp_path / "home").exists()
