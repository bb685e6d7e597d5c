"""The mend that a message suggests, typed as it stands, gives the right reading."""

import io
import json

import numpy as np
import pandas as pd
import pytest

from lagwise.errors import InputError
from support.load_files import (
    advice_in,
    assert_same,
    lines,
    plain_csv,
    read,
    said,
    table_csv,
    true_load,
)
from support.meter_files import (
    ZONE,
    by_day,
    home_use,
    nem12,
    nem12_channel,
    solar_export,
    totals,
)

USE = home_use("2024-02-19")
OUT = solar_export(USE)
LOAD = true_load("2024-02-19", 4, "15min", ZONE)
COARSE = (LOAD / 200).round() * 200 + np.where(np.arange(len(LOAD)) == len(LOAD) - 1, 999, 0)
WEEKS = true_load("2024-03-18", 21, zone=ZONE)
SPRING = true_load("2024-03-10", 42, zone=ZONE)
SPRING += 1500 * ((SPRING.index.hour >= 7) & (SPRING.index.hour < 18))
DENVER = true_load(days=14, zone="America/Denver")
FINE = true_load("2024-02-19", 1, "20s", ZONE)
MARKET = home_use(zone="Australia/Brisbane")
AS_INTERVALS = {"readings": "interval", "stamp": "start"}


def long(header, **parts):
    rows = (f"{t:%F %R},{name},{v}" for name, part in parts.items() for t, v in part.items())
    return lines(header, rows)


def stamped(load, form, header="time,MW"):
    return lines(header, (f"{time:{form}},{value}" for time, value in load.items()))


def on_change():
    seconds = [3600 * h + s for h in range(48) for s in (0, *range(1800, 2170, 10))] + [48 * 3600]
    times = LOAD.index[0] + pd.to_timedelta(seconds, unit="s")
    values = np.where((times.minute >= 30) & (times.minute < 36), 2000, 200)
    return stamped(pd.Series(values, times), "%F %T", "time,W")


def workbook():
    content = io.BytesIO()
    with pd.ExcelWriter(content) as book:
        for name, use in (("kWh", OUT), ("Use", USE)):
            use.tz_localize(None).rename_axis("time").rename(name).to_excel(book, sheet_name=name)
    return content.getvalue()


def records(use, key):
    return [{"time": time.isoformat(), key: value} for time, value in use.items()]


def flagged(good, wrong):
    return table_csv({"kWh": USE.mask(OUT > 0.3, 0), "Status": np.where(OUT > 0.3, wrong, good)})


HOURS_AT_380 = pd.Series(380, LOAD.index[:192:4])
TARIFFS = {"Import Day": USE[by_day(USE)], "Import Night": USE[~by_day(USE)]}
# The key of the mend, the file, the settings that it was first read with, and the right load.
CASES = {
    "logged on change": ("resample", on_change, {}, HOURS_AT_380),
    "weighed alike": (
        "readings",
        on_change,
        AS_INTERVALS | {"target": "W", "resample": "1h"},
        HOURS_AT_380,
    ),
    "too fine": ("resample", lambda: stamped(FINE, "%F %T"), {}, FINE.resample("h").mean()),
    "repeats left out": ("readings", lambda: plain_csv(COARSE[COARSE.diff() != 0]), {}, COARSE),
    "a long silence": (
        "hold",
        lambda: plain_csv(LOAD.drop(LOAD.index[100:140])),
        {"readings": "held"},
        LOAD.drop(LOAD.index[100:140]).reindex(LOAD.index).ffill(),
    ),
    "a total": ("readings", lambda: plain_csv(totals(USE), "time,kWh"), AS_INTERVALS, USE),
    "the step changes": (
        "resample",
        lambda: stamped(pd.concat([LOAD[:192].resample("h").mean(), LOAD[192:]]), "%F %R"),
        {},
        LOAD.resample("h").mean(),
    ),
    "another step": (
        "resample",
        lambda: plain_csv(LOAD),
        {"step": "1h"},
        LOAD.resample("h").mean(),
    ),
    "no unit": ("quantity", lambda: plain_csv(USE), {"resample": "1h"}, USE.resample("h").sum()),
    "one row": ("step", lambda: plain_csv(WEEKS[:1]), {}, WEEKS[:1]),
    "export": ("flow", lambda: table_csv({"Import": USE, "Export": OUT}), {}, OUT),
    "no export": ("flow", lambda: plain_csv(USE), {"flow": "net"}, USE),
    "a new register": (
        "imports",
        lambda: long("time,Register,kWh", **TARIFFS),
        {"imports": "Import Day"},
        USE,
    ),
    "target and imports": (
        "target",
        lambda: table_csv({"a": USE, "b": OUT, "Gas": USE}),
        {"target": "Gas", "imports": ["a", "b"]},
        USE + OUT,
    ),
    "only gas": ("target", lambda: plain_csv(USE, "time,Gas use"), {}, USE),
    "gas rows": (
        "where",
        lambda: long("time,Type of use,value", **{"Electricity": USE, "Natural gas": OUT}),
        {},
        OUT,
    ),
    "gas in kWh": ("where", lambda: long("time,Unit,Volume", m3=OUT, kWh=USE), {}, USE),
    "two units": ("where", lambda: long("time,Unit,value", kW=USE[:96], W=USE[96:]), {}, USE[:96]),
    "estimates": (
        "quality",
        lambda: nem12(nem12_channel(MARKET[:48]), nem12_channel(MARKET[48:], flag="E52")),
        {},
        MARKET,
    ),
    "another list": (
        "records",
        lambda: json.dumps({"daily": records(OUT, "kWh"), "fine data": records(USE[:96], "value")}),
        {},
        USE[:96],
    ),
    "another sheet": ("sheet", workbook, {}, USE),
    "day or month": (
        "date_order",
        lambda: stamped(WEEKS[359:407], "%d/%m/%Y %R"),
        {},
        WEEKS[359:407],
    ),
    "ends": ("stamp", lambda: plain_csv(USE[:-3].shift(freq="30min")), {}, USE[:-3]),
    "starts": ("stamp", lambda: plain_csv(USE.shift(freq="30min")), {}, USE.shift(freq="30min")),
    "standard time": ("file_timezone", lambda: plain_csv(WEEKS.tz_convert("Etc/GMT-1")), {}, WEEKS),
    "a clock in the title": (
        "file_timezone",
        lambda: "All times are UTC\n" + plain_csv(LOAD.tz_convert("UTC")),
        {},
        LOAD,
    ),
    "in UTC": (
        "file_timezone",
        lambda: plain_csv(DENVER.tz_convert("UTC")),
        {"timezone": "America/Denver"},
        DENVER,
    ),
    "local time": ("file_timezone", lambda: plain_csv(SPRING), {"file_timezone": "UTC+1"}, SPRING),
    "two times": (
        "time",
        lambda: table_csv({"read at": (USE.index + pd.Timedelta("3h")), "kWh": USE}),
        {},
        USE,
    ),
    "a correction": ("duplicates", lambda: plain_csv(pd.concat([USE[20:21] * 9, USE])), {}, USE),
    "totals without an end": (
        "where",
        lambda: long("time,Kind,kWh", part=USE, day=USE.resample("D").sum()),
        {},
        USE,
    ),
    "an unknown word": ("missing", lambda: flagged("OK", "Z3"), {}, USE.mask(OUT > 0.3)),
    "an unknown number": ("where", lambda: flagged(192, 24), {}, USE.mask(OUT > 0.3)),
    "thousands": (
        "decimal",
        lambda: table_csv({"load": USE + 1.0001}).replace(",", "\t"),
        {"decimal": ","},
        USE + 1.0001,
    ),
}


def mend_in(message, key):
    """The settings of the first advice in `message` that sets `key`."""
    found = [settings for settings in advice_in(message) if key in settings]
    assert found, f"No advice on {key} in: {message}"
    return found[0]


@pytest.mark.parametrize("case", CASES)
def test_the_advice_gives_the_right_reading(tmp_path, case):
    key, write, settings, right = CASES[case]
    settings = {"timezone": ZONE} | settings
    try:
        message = said(read(tmp_path, write(), **settings))
    except InputError as error:
        message = str(error)
    assert_same(*read(tmp_path, write(), **settings | mend_in(message, key)).series, right)


ODD_STEPS = pd.concat(
    [true_load("2024-02-19", 2, "45min", ZONE), true_load("2024-02-21", 2, zone=ZONE)]
)
# The file, its settings, the cause, and the key of the mend that would not have worked.
DEAD_ENDS = {
    "steps with no common multiple": (plain_csv(ODD_STEPS), {}, "step changes", "resample"),
    "a date that no order mends": (
        stamped(WEEKS, "%d/%m/%Y %R").replace("25/03/2024 07", "45/43/2024 07"),
        {},
        "is not a time",
        "date_order",
    ),
    "text that no mark mends": (
        plain_csv(LOAD.astype(str).mask(LOAD.index.hour == 3, "1.2.3")),
        {},
        "is not a number",
        "decimal",
    ),
}


@pytest.mark.parametrize("case", DEAD_ENDS)
def test_advice_that_would_not_work_on_this_file_is_not_given(tmp_path, case):
    text, settings, cause, key = DEAD_ENDS[case]
    with pytest.raises(InputError, match=cause) as error:
        read(tmp_path, text, timezone=ZONE, **settings)
    assert key not in str(error.value)


def test_advice_for_one_series_must_not_cost_another(tmp_path):
    rows = {"a,x": USE, "a,y": USE[::40] * 50, "b,z": USE}
    text = long("time,meter,Kind,kWh", **rows)
    failed = read(tmp_path, text, timezone=ZONE, series_column="meter").failed
    assert "'Kind' tells them apart" in failed["a"]
    assert advice_in(failed["a"]) == []


@pytest.mark.parametrize("noise", [0, 0.02, 0.3])
@pytest.mark.parametrize(
    "site", ["away", "storage heater", "solar home", "solar works", "solar farm"]
)
def test_homes_and_solar_sites_are_not_said_to_be_on_the_wrong_clock(tmp_path, site, noise):
    times = true_load("2024-03-10", 42, zone=ZONE).index
    rng, hour = np.random.default_rng(0), times.hour.to_numpy()
    clear = np.sin((times.tz_convert("UTC").hour.to_numpy() - 5) * np.pi / 12).clip(0)
    sun = clear * pd.Series(rng.uniform(1 - 2 * noise, 1, 400))[times.day_of_year].to_numpy()
    scatter = 1 + noise * rng.normal(size=len(times))
    home = (0.4 + 0.5 * np.exp(-((hour - 21) ** 2) / 20)) * scatter
    load = {
        "away": home - 0.15 * ((hour > 8) & (hour < 17)),
        "storage heater": home + 2 * (hour < 6),
        "solar home": home - sun,
        "solar works": 500 * scatter - 250 * sun,
        "solar farm": 900 * sun,
    }[site]
    assert read(tmp_path, plain_csv(pd.Series(load, times).round(3)), timezone=ZONE).warnings == []
