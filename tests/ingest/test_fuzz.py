"""Damaged files of every form get a reading or one clear message, and never a traceback."""

import json
import os
import random
import re

import pytest

from lagwise.errors import InputError
from support import meter_files
from support.load_files import lines, plain_csv, read, table_csv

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
                    "p": [{"position": n, "q": 2} for n in range(1, 6)],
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


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("form", FILES)
def test_any_damage(tmp_path, monkeypatch, form):
    monkeypatch.setattr("lagwise.ingest.sources.files._QUIET_SECONDS", 0)
    for seed in range(int(os.environ.get("LAGWISE_DAMAGES", "20"))):
        rng = random.Random(f"{form} {seed}")
        settings = rng.choice(SETTINGS) | ({"temperature": "TMP"} if form == "temperature" else {})
        try:
            reading = read(
                tmp_path, damaged(FILES[form], rng), timezone="Europe/Berlin", **settings
            )
        except InputError as error:
            assert "\n" not in str(error) and len(str(error)) < 1500, seed
        else:
            assert all(series.frame["load"].abs().max() < float("inf") for series in reading.series)
