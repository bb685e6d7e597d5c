"""Random series, written in random dialects, read back equal."""

import csv
import io
import json
import os
import random

import numpy as np
import pandas as pd
import pytest

from support import meter_files
from support.load_files import assert_same, mistimed, plain_csv, read, reread, true_load

SEEDS = range(int(os.environ.get("LAGWISE_DIALECTS", "25")))
ZONES = {
    "UTC": ["2021-12-20"],
    "Asia/Kolkata": ["2020-02-18"],
    "Europe/Berlin": ["2022-03-18", "2022-10-21"],
    "America/Chicago": ["2022-03-05", "2022-10-29"],
    "Australia/Adelaide": ["2022-03-25", "2022-09-23"],
}
DATES = ["%Y-%m-%d", "%Y/%-m/%-d", "%d.%m.%Y", "%d/%m/%Y", "%-m/%-d/%Y", "%d-%b-%Y", "%Y%m%d"]


def time_cells(rng, times, step):
    """The names and cells of the time's columns."""
    date, clock = rng.choice(DATES), rng.choice(["%H:%M", "%H:%M:%S", "%-I:%M %p"])
    stamp, ends = f"{date} {clock}", times + step
    number = (times - times.normalize()) // step + 1
    return rng.choice(
        [
            lambda: {"Time": times.strftime(stamp)},
            lambda: {"Time": times.strftime(stamp + " %z")},
            lambda: {"Time (UTC)": times.tz_convert("UTC").strftime(stamp)},
            lambda: {"Interval end": ends.strftime(stamp)},
            lambda: {"Time": times.strftime(stamp) + " - " + ends.strftime(stamp)},
            lambda: {"From": times.strftime(stamp), "To": ends.strftime(stamp)},
            lambda: {"Date": times.strftime(date), "Time": times.strftime(clock)},
            lambda: {"Date": times.strftime(date), "Period": number},
            lambda: {"Year": times.year, "Month": times.month, "Day": times.day, "Period": number},
        ]
    )()


@pytest.mark.parametrize("seed", SEEDS)
def test_a_random_dialect(tmp_path, seed):
    rng = random.Random(seed)
    zone, step = rng.choice(list(ZONES)), pd.Timedelta(minutes=rng.choice([15, 30, 60, 60]))
    start = rng.choice(ZONES[zone])
    base = true_load(start, 14, step, zone, seed) * rng.choice([0.001, 0.2, 1, 300])
    names = rng.choice([[None], [None], ["North", "Süd", "12"]])
    decimals = rng.choice([1, 2, 4])
    loads = {name: (base * (1 + n)).round(decimals) for n, name in enumerate(names)}
    for load in loads.values():
        load.iloc[rng.sample(range(1, len(load) - 1), 5)] = np.nan

    decimal, group = rng.choice([(".", ""), (".", ","), (",", ""), (",", "."), (",", " ")])
    marker = rng.choice(["", "N/A", "-", "MISSING"])

    def spell(value):
        text = f"{value:_.{decimals}f}".replace(".", decimal).replace("_", group)
        return marker if np.isnan(value) else text

    times = time_cells(rng, base.index, step)
    table = pd.concat(
        pd.DataFrame({**times, "Area": name, "Load (MW)": [*map(spell, load)]})
        for name, load in loads.items()
    ).dropna(axis=1)
    if rng.random() < 0.5:
        table = table.sort_index(kind="stable")
    if rng.random() < 0.3:
        table = table[::-1]
    if rng.random() < 0.3:
        table = table[["Load (MW)", *table.columns[:-1]]]
    text = io.StringIO()
    writer = csv.writer(
        text,
        delimiter=rng.choice(",;\t|"),
        lineterminator=rng.choice(["\n", "\r\n"]),
        quoting=rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    )
    writer.writerows(rng.choice([[], [["Relevé de charge"], ["Exported", "2024-01-31"], []]]))
    writer.writerow(map(rng.choice([str, str.upper, " {} ".format]), table.columns))
    writer.writerows(table.itertuples(index=False))
    writer.writerows(rng.choice([[], [[], ["© The operator, 2024"]]]))
    content = text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))

    reading = read(tmp_path, content, timezone=zone)
    assert len(reading.series) == len(names)
    for series in reading.series:
        assert_same(series, loads[series.name if len(names) > 1 else None])


FLAGS = [
    ("Status", "valid", "estimated", "invalid"),
    ("Quality", "A", "S", "N"),
    ("Qualität", "Wahrer Wert", "Ersatzwert", "Fehlender Wert"),
    ("Remarks", "", "estimated", "missing"),
]


@pytest.mark.parametrize("seed", SEEDS)
def test_a_random_export_with_parts_flags_and_totals(tmp_path, seed):
    rng = random.Random(seed)
    zone, step = rng.choice(list(ZONES)), pd.Timedelta(minutes=rng.choice([15, 30, 60]))
    start = rng.choice(ZONES[zone])
    names = rng.choice([["R phase", "Y phase", "B phase"], ["N.Y.C.", "ND", "Pump Lane"], []])
    parts = {name: true_load(start, 14, step, zone, n) for n, name in enumerate(names)}
    load = sum(parts.values()).round(1) if parts else true_load(start, 14, step, zone, seed)
    column, *flags = rng.choice(FLAGS)
    grades = np.array([0, *rng.choices(range(3), [20, 2, 1], k=len(load) - 2), 0])
    table = pd.DataFrame({**parts, "Amount": load}).mul(grades < 2, axis=0)
    table = table[rng.sample(list(table), table.shape[1])].assign(
        **{column: np.take(flags, grades)}
    )
    table.insert(0, "To", table.index + step)
    if period := rng.choice([None, "D", "MS"]):
        sums = table[[*parts, "Amount"]].resample(period).sum().round(1)
        ends = sums.index + pd.tseries.frequencies.to_offset(period)
        table = pd.concat([table, sums.assign(To=ends, **{column: flags[0]})])
        table = table.sort_index(kind="stable") if rng.random() < 0.5 else table
    separator, decimal = rng.choice([",.", ";,", "\t."])
    text = table[:: rng.choice([1, -1])].to_csv(
        sep=separator,
        decimal=decimal,
        index_label="From",
        date_format=rng.choice(["%F %R", "%d.%m.%Y %R", "%FT%T%z"]),
    )
    reading = read(tmp_path, text, timezone=zone)
    assert_same(*reading.series, load.mask(grades == 2))
    assert_same(*reread(reading, quality="actual").series, load.mask(grades > 0))


@pytest.mark.parametrize("seed", SEEDS[::2])
def test_a_random_file_whose_clock_goes_back_at_another_hour(tmp_path, seed):
    rng = random.Random(seed)
    zone, start = rng.choice([("Europe/Berlin", "2022-10-21"), ("America/Chicago", "2022-10-29")])
    load = true_load(start, 14, rng.choice(["15min", "30min", "1h"]), zone, seed)
    table = mistimed(load, rng.choice([-1, 1, 2, 12]))[:: rng.choice([1, -1])]
    assert_same(*read(tmp_path, plain_csv(table), timezone=zone).series, load)


def as_registers(rng, use, out, step):
    """Tariffs of both flows, as columns or rows, of use or of running totals."""
    day = meter_files.by_day(use)
    flows = rng.choice([("Import", "Export"), ("Afname", "Injectie"), ("Bezug", "Einspeisung")])
    rates = rng.choice([("Day", "Night"), ("T1", "T2"), ("Peak", "Off-peak"), ("HT", "NT")])
    cumulative, rest = rng.random() < 0.4, rng.choice([0, np.nan])
    registers = {
        f"{flow} {rate}": values.where(counting, 0 if cumulative else rest)
        for flow, values in zip(flows, (use, out), strict=True)
        for rate, counting in zip(rates, (day, ~day), strict=True)
    }
    if cumulative:
        first = rng.choice([0, 731.5, 99_990])
        table = pd.DataFrame({k: meter_files.totals(v, first) % 1e5 for k, v in registers.items()})
        times = {"Time": table.index.strftime(rng.choice(["%F %R", "%d.%m.%Y %R", "%FT%T%z"]))}
    else:
        table, times = pd.DataFrame(registers), time_cells(rng, use.index, step)
    table = table.round(3).assign(Gas=np.linspace(0, 9, len(table)).round(3), **times)
    if rng.random() < 0.5:
        table = table.melt(list(times), var_name="Register", value_name="Volume").dropna()
    return table[[*times, *table.columns.difference(list(times), sort=False)]]


def as_text(rng, use, out, step):
    table = as_registers(rng, use, out, step)[:: rng.choice([1, 1, -1])]
    separator, decimal = rng.choice([",.", ";,", "\t."])
    return table.to_csv(sep=separator, decimal=decimal, index=False)


def as_json(rng, use, out, step):
    table = as_registers(rng, use, out, step).reset_index(drop=True)
    if rng.random() < 0.3:
        return table.to_json(orient="records", lines=True)
    document = json.loads(table.to_json(orient=rng.choice(["records", "split"]), index=False))
    return json.dumps(rng.choice([document, {"result": document}]), indent=rng.choice([None, 2]))


def as_blocks(rng, use, out, step):
    date, rows = rng.choice(["%Y-%m-%d", "%d.%m.%Y", "%d %b %Y"]), []
    for day, both in pd.DataFrame({"Delivered": use, "Received": out}).groupby(use.index.date):
        for flow, values in both.items():
            rows += [f"Day {day:{date}}", f"Time;{flow} kWh"]
            rows += [*(f"{time:%R};{value}" for time, value in values.items()), ""]
    return "\n".join(rows)


def as_nem12(rng, use, out, step):
    channels = [meter_files.nem12_channel(use), meter_files.nem12_channel(out, "B1")]
    return meter_files.nem12(*rng.sample(channels, 2))


def as_green_button(rng, use, out, step):
    entries = [
        meter_files.espi_point(),
        meter_files.espi_readings(use / 1000, powerOfTenMultiplier=-3),
        meter_files.espi_readings(out / 1000, 2, powerOfTenMultiplier=-3, flowDirection=19),
    ]
    return meter_files.green_button(*rng.sample(entries, 3))


@pytest.mark.parametrize("seed", SEEDS)
def test_a_random_meter_export(tmp_path, seed):
    rng = random.Random(seed)
    write = [as_text, as_json, as_text, as_blocks, as_nem12, as_green_button][seed % 6]
    zone, step = rng.choice(list(ZONES)), pd.Timedelta(minutes=rng.choice([15, 30, 60]))
    clock = "Australia/Brisbane" if write is as_nem12 else zone
    use = meter_files.home_use(rng.choice(ZONES[zone]), 14, step, clock, seed)
    out = meter_files.solar_export(use)
    content = write(rng, use, out, step).encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"]))

    reading = read(tmp_path, content, timezone=zone)
    assert_same(*reading.series, use)
    assert_same(*reread(reading, flow="net").series, use - out)


@pytest.mark.parametrize("seed", SEEDS[::2])
def test_a_random_curve_without_its_repeats(tmp_path, seed):
    rng = random.Random(seed)
    zone, step = rng.choice(list(ZONES)), pd.Timedelta(minutes=rng.choice([5, 15, 30]))
    load = (true_load(rng.choice(ZONES[zone]), 14, step, zone, seed) / 150).round()
    load.iloc[-1] = 99
    kept = load[load.diff() != 0]
    table = pd.DataFrame({"From": kept.index, "MW": kept})
    if stated := rng.random() < 0.5:
        table["To"] = kept.index[1:].append(kept.index[-1:] + step)
    text = table[:: rng.choice([1, -1])].to_csv(index=False)
    settings = {} if stated else {"readings": "held", "hold": "12h"}
    assert_same(*read(tmp_path, text, timezone=zone, **settings).series, load)
