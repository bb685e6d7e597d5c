"""Tables with a date or a channel above each block of rows, and workbooks with notes."""

import io

import pandas as pd
import pytest

from support.load_files import assert_same, read, reread, true_load
from support.meter_files import ZONE, home_use, solar_export

USE = home_use("2023-10-27", 4, "1h")
OUT = solar_export(USE)


def by_date(use):
    return [part for _, part in use.groupby(use.index.date)]


@pytest.mark.parametrize("header_each_time", [True, False])
@pytest.mark.parametrize(
    "caption", ["Journée du {:%d/%m/%Y};;", "{:%F}", "Date:;{:%d.%m.%Y};", "{:%A %d %B %Y};;"]
)
def test_a_date_above_each_block(tmp_path, caption, header_each_time):
    rows = []
    for day in by_date(USE):
        rows += [caption.format(day.index[0]), "Heure;Prévision;Consommation"][
            : 2 if header_each_time or not rows else 1
        ]
        rows += [*(f"{time:%R};1;{value}" for time, value in day.items()), ""]
    reading = read(tmp_path, "\n".join(rows), timezone=ZONE)
    assert_same(*reading.series, USE)
    assert_same(*reread(reading).series, USE)


def test_numbered_hours_and_a_total_below_each_block(tmp_path):
    rows = []
    for day in by_date(USE):
        rows += [f"Day {day.index[0]:%F}", "Hour,kWh"]
        rows += [*(f"{n},{value}" for n, value in enumerate(day, 1)), f"Total,{day.sum():.3f}"]
    assert_same(*read(tmp_path, "\n".join(rows) + "\n", timezone=ZONE).series, USE)


@pytest.mark.parametrize(
    "above",
    [
        "Data for period starting: {day:%F} 00:00:00  for 24 hours\n"
        "Energy {flow} time period,Usage {flow}(Real energy in kilowatt-hours),Reading quality",
        "Channel: {flow}\nTime period,kWh,Quality",
    ],
)
def test_a_channel_above_each_block(tmp_path, above):
    rows = ["Energy report", "Type of readings: Electricity"]
    for days in zip(by_date(USE), by_date(OUT), strict=True):
        for flow, day in zip(("Delivered", "Received"), days, strict=True):
            rows += ["", above.format(day=day.index[0], flow=flow)]
            rows += [
                f'"{t:%F %T} to {t + pd.Timedelta("1h"):%F %T}","{v}",""' for t, v in day.items()
            ]
    reading = read(tmp_path, "\n".join(rows) + "\n", timezone=ZONE)
    assert (reading.series[0].name, reading.warnings) == ("Delivered", [])
    assert_same(*reading.series, USE)
    assert_same(*reread(reading, flow="net").series, USE - OUT)


def test_a_meter_above_each_block(tmp_path):
    rows = []
    for name, use in (("North", USE), ("South", OUT)):
        rows += [f"Meter: {name}", "time,kWh", *(f"{t:%F %R},{v}" for t, v in use.items()), ""]
    north, south = read(tmp_path, "\n".join(rows), timezone=ZONE).series
    assert (north.name, south.name) == ("North", "South")
    assert_same(south, OUT)


@pytest.mark.parametrize("first", ["Notes", "Sheet1"])
def test_a_first_sheet_of_notes_is_passed_over(tmp_path, first):
    load = true_load()
    notes = pd.DataFrame({"Item": ["Published", "Version"], "Value": ["2024-03-01", 2], "Page": 1})
    content = io.BytesIO()
    with pd.ExcelWriter(content) as book:
        notes.to_excel(book, sheet_name=first, index=False)
        load.tz_localize(None).rename_axis("time").rename("MW").to_excel(book, sheet_name="North")
    reading = read(tmp_path, content.getvalue(), timezone="UTC")
    assert_same(*reading.series, load)
    assert reading.config.sheet == ["North"]
