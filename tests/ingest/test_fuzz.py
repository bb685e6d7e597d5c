"""Damaged files of every form get one clear message, or a reading that invents no load."""

import json
import os
import random
import re

import numpy as np
import pandas as pd
import pytest

from lagwise.clock.grid import grid
from lagwise.errors import InputError
from lagwise.ingest.findings import AmbiguousError
from support import meter_files
from support.load_files import advice_in, lines, plain_csv, read, table_csv

USE = meter_files.home_use(days=2, step="1h", zone="Australia/Brisbane")
OUT = meter_files.solar_export(USE)
RECORDS = [{"from": t.isoformat(), "use": {"kWh": v}, "type": "A"} for t, v in USE.items()]
SPANS = list(zip(USE.index[::3], USE.index[2::3], USE, strict=False))
FILES = {
    "nem12": meter_files.nem12(
        meter_files.nem12_channel(USE),
        ["400,1,10,S14,51,", "400,11,24,N,,"],
        meter_files.nem12_channel(OUT, "B1"),
    ),
    "green button": meter_files.green_button(
        meter_files.espi_point(),
        meter_files.espi_readings(USE[:6], quality={USE.index[1]: 8}, powerOfTenMultiplier=-1),
        meter_files.espi_readings(USE[:4].cumsum(), 2, accumulationBehaviour=3, flowDirection=19),
    ),
    "json": json.dumps(
        {"total": 9, "next": None, "meter": {"id": 7, "data": RECORDS[:9]}}, indent=1
    ),
    "json lines": "\n".join(map(json.dumps, RECORDS[:9])),
    "json lists": json.dumps(
        {
            "utc_offset_seconds": 3600,
            "hourly": {"time": [f"{t:%FT%R}" for t in USE.index[:4]], "load": list(USE[:4])},
            "days": [
                {
                    "start": "2023-10-27T00:00Z",
                    "resolution": "PT1H",
                    "p": [{"position": n, "quantity": 2.5} for n in range(1, 6)],
                }
            ],
            "pairs": [[1698364800, 1], [1698368400, 2]],
            "keyed": {"2023-10-27": 1, "2023-10-28": 2},
        },
        indent=1,
    ),
    "blocks": "".join(
        lines(f"Day 2023-10-{day}\nTime;{flow} kWh", (f"{t:%R};{v}" for t, v in USE[:8].items()))
        for day in (27, 28)
        for flow in ("Delivered", "Received")
    ),
    "registers": table_csv({"Import T1": USE.cumsum(), "Import T2": OUT.cumsum(), "Export": OUT}),
    "register rows": lines(
        "time,Register,Volume,Unit",
        (f"{t:%F %R},{name},{v},kWh" for t, v in USE[:6].items() for name in ("Import", "Export")),
    ),
    "a total": plain_csv(USE.groupby(USE.index.date).cumsum(), "last_changed,energy today"),
    "spans": lines("From,To,MW", (f"{a:%F %R},{b:%F %R},{v}" for a, b, v in SPANS)),
    "flags": table_csv({"kWh": USE, "Status": np.where(OUT > 0, "estimated", "valid")}),
    "temperature": table_csv({"load": USE[:9], "TMP": "+0022,1", "TMP flag": "ok"}),
}
PIECES = [
    *',;"\n<>&[]{}:-.0 \x00é', "", "9" * 30, "1e999", "-1", "NaN", "null", "true", "[]", "{}",
    '"x"', "\\ud800", "0001-01-01", "9999-12-31", "300", "400", "<a>", "<!--", "]]>", "<?x?>",
    "²",
]  # fmt: skip
SETTINGS = [
    {}, {}, {"flow": "net"}, {"resample": "1D"}, {"readings": "total"}, {"readings": "held"},
    {"readings": "held", "resample": "1h", "hold": "2"}, {"flow": "both", "step": "1h"},
]  # fmt: skip


NEEDS = {
    "temperature": {"temperature": "TMP"},
    "a total": {"stamp": "start"},
}
SEEDS = int(os.environ.get("LAGWISE_DAMAGES", "20"))
NUMBER = r"(?<![\d.:-])\d+\.\d+(?![\d.])|(?<=value>)\d+"
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture
def load_of(tmp_path):
    """Gives the load of a form's text by series and time, or None for a refusal that is clear."""

    def load_of(form, text, **settings):
        settings |= NEEDS.get(form, {})
        try:
            reading = read(tmp_path, text, timezone="Australia/Brisbane", **settings)
        except InputError as error:
            assert "\n" not in str(error) and len(str(error)) < 1500, text
            assert re.search(r"demand\.csv|data\.\w+|--\w+", str(error)), text
            for advice in advice_in(str(error)) * (not isinstance(error, AmbiguousError)):
                try:
                    read(tmp_path, text, **{"timezone": "Australia/Brisbane"} | settings | advice)
                except InputError as further:
                    assert "--" in str(further) and str(further) != str(error), text
            return None
        for series in reading.series:
            times = series.frame.index
            assert times.equals(grid(times[0], times[-1], series.step, series.timezone)), text
            assert np.isfinite(series.frame["load"].iloc[0]), text
            assert not np.isinf(series.frame).any(axis=None), text
        return pd.concat({one.name: one.frame["load"].dropna() for one in reading.series})

    return load_of


def damaged(text, rng):
    for _ in range(rng.choice([1, 1, 2, 4])):
        parts = re.split(rng.choice([r"(\n)", r"([\w.]+)", r"([\w.:+-]+)", r"(\W)"]), text)
        at, other = rng.randrange(len(parts)), rng.randrange(len(parts))
        harm = rng.random()
        if harm < 0.55:
            parts[at] = rng.choice(PIECES)
        elif harm < 0.8:
            parts[at] = parts[other]
        else:
            del parts[at : at + rng.choice([2, 20, len(parts)])]
        text = "".join(parts)
    return text


def with_other_value(text, rng):
    """Damage that leaves JSON well formed, and so gets past its parser."""
    value = rng.choice(list(re.finditer(r'(?<=: )("[^"]*"|[\d.]+|null)', text)))
    other = rng.choice(["1e999", "-1", "null", "true", "[]", "{}", json.dumps(rng.choice(PIECES))])
    return text[: value.start()] + other + text[value.end() :]


@pytest.mark.parametrize("form", FILES)
def test_any_damage_is_read_or_refused(load_of, form):
    refused = []
    for seed in range(SEEDS):
        rng = random.Random(f"{form} {seed}")
        settings = rng.choice(SETTINGS)
        harm = with_other_value if "json" in form and seed % 2 else damaged
        refused.append(load_of(form, harm(FILES[form], rng), **settings) is None)
    assert 0 < sum(refused) < SEEDS


@pytest.mark.parametrize("form", FILES)
def test_a_spoilt_number_costs_its_own_load_and_changes_no_other(load_of, form):
    text, rng = FILES[form], random.Random(form)
    whole, lost, spoilts = load_of(form, text), [], set()
    for number in rng.choices(list(re.finditer(NUMBER, text)), k=SEEDS):
        kinds = ["null", '"n/a"', '"1x7"'] if "json" in form else ["", "n/a", "1x7"]
        [junk] = rng.choices(kinds, [3, 1, 1])
        spoilts.add(text[: number.start()] + junk + text[number.end() :])
    for spoilt in spoilts:
        if (load := load_of(form, spoilt)) is not None:
            pd.testing.assert_series_equal(load, whole.reindex(load.index), obj=spoilt)
            lost.append(len(whole) - len(load))
    # A row may last two intervals, and a running total's reading ends one and begins the next.
    assert 1 <= max(lost) <= 2


@pytest.mark.parametrize("form", FILES)
def test_a_file_that_ends_after_any_line_has_only_true_load(load_of, form):
    rows = FILES[form].splitlines(keepends=True)
    whole = load_of(form, FILES[form])
    for count in range(len(rows), len(rows) * 2 // 3, -(len(rows) // SEEDS + 1)):
        if (load := load_of(form, "".join(rows[:count]))) is not None:
            pd.testing.assert_series_equal(load, whole.reindex(load.index), obj=f"{count} lines")
