"""Random series, written in random dialects, read back equal."""

import csv
import io
import os
import random

import numpy as np
import pandas as pd
import pytest

from support.load_files import assert_same, read, true_load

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


@pytest.mark.parametrize("seed", range(int(os.environ.get("LAGWISE_DIALECTS", "25"))))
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
