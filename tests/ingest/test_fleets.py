"""A fleet that is read in chunks and partitions is what it is when read whole."""

from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest

from lagwise.config.data import DataConfig
from lagwise.errors import InputError
from lagwise.ingest import partitions, read_series
from lagwise.ingest.reading import read_with
from support.load_files import said, true_load

ZONE, NAMES = "Europe/Berlin", [f"feeder {n}" for n in range(7)]
WIDE = pd.DataFrame(
    {name: true_load("2023-10-22", 14, zone=ZONE, seed=n) for n, name in enumerate(NAMES)}
).rename_axis(index="time", columns="feeder")
LONG = WIDE.T.stack().rename("load").reset_index()
LOCAL = {"index": False, "date_format": "%Y-%m-%d %H:%M"}


@pytest.fixture(autouse=True)
def small(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("scratch").mkdir()
    monkeypatch.setattr(partitions, "CHUNK_BYTES", 28_000)
    monkeypatch.setattr(partitions, "FLEET", 4)
    monkeypatch.setattr(partitions, "BATCH", 3)


def as_fleet(config):
    """The reading, and whether it was made of chunks."""
    pool = partitions.WorkerPool(1, lambda: Path("scratch"))
    with mock.patch("lagwise.ingest.reading.open_tables", wraps=partitions.open_tables) as whole:
        return read_with(pool, config), not whole.called


def check(content=None, *, in_chunks=True, **settings):
    if content:
        Path("load.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    config = DataConfig(**{"sources": ["load.csv"], "timezone": ZONE} | settings)
    whole, (fleet, divided) = read_series(config), as_fleet(config)
    assert (divided, fleet.series) == (in_chunks, [])
    assert max(len(batch.names) for batch in fleet.on_disk) <= 3
    assert (fleet.names, fleet.failed, fleet.config) == (whole.names, whole.failed, whole.config)
    assert (fleet.conclusions, fleet.unused_weather) == (whole.conclusions, whole.unused_weather)
    assert {(f.text, f.series) for f in fleet.findings} == {
        (f.text, f.series) for f in whole.findings
    }
    series = [one for batch in fleet.on_disk for one in batch.series()]
    for ours, theirs in zip(series, whole.series, strict=True):
        pd.testing.assert_frame_equal(ours.frame, theirs.frame)
        assert (ours.labels, ours.step) == (theirs.labels, theirs.step)
    return fleet


@pytest.mark.parametrize("order", [["feeder", "time"], ["time", "feeder"]])
def test_a_long_table_on_a_local_clock(order):
    reading = check(LONG.sort_values(order).to_csv(**LOCAL))
    assert reading.names == NAMES
    np.testing.assert_array_equal(reading.on_disk[-1].series()[0].frame["load"], WIDE[NAMES[-1]])


def test_a_column_for_each_series_with_their_stations(monkeypatch):
    monkeypatch.setattr(partitions, "CHUNK_BYTES", 9000)
    (WIDE[NAMES[:2]] / 500).set_axis(["t_north", "t_south"], axis=1).to_csv("weather.csv")
    weather = {"sources": ["weather.csv"], "temperature": ["t_*"]}
    stations = {NAMES[5]: "t_south", "nobody": "t_north"}
    reading = check(WIDE.to_csv(), target=["feeder*"], weather=weather, stations=stations)
    assert "'nobody'" in said(reading)


def test_titles_a_footer_decimal_commas_and_windows_lines():
    rows = LONG.to_csv(sep=";", decimal=",", lineterminator="\r\n", **LOCAL)
    check(f"Zählerwerte\r\n\r\n{rows}\r\nEnde des Berichts\r\n".encode("cp1252"))


def test_a_garbled_cell_is_told_with_its_row_and_a_series_without_values_fails_alone():
    table = LONG.astype({"load": object})
    table.loc[2000, "load"], table.loc[table["feeder"] == NAMES[2], "load"] = "12x4", None
    reading = check(table.to_csv(**LOCAL))
    assert "load.csv, row 2,002: '12x4'" in said(reading)
    assert list(reading.failed) == [NAMES[2]]


def test_a_contradiction_across_chunks_is_one_within_the_file():
    reading = check(pd.concat([LONG, LONG[5:6].assign(load=1.5)]).to_csv(**LOCAL))
    assert "twice" in reading.failed[NAMES[0]]


def test_files_by_day_of_which_the_later_revise_the_earlier():
    for number, (_, rows) in enumerate(LONG.groupby(LONG["time"].dt.date)):
        rows.to_csv(f"day_{number:02}.csv", **LOCAL)
    later = LONG[LONG["time"].dt.day == 4]
    pd.concat([LONG[:1].assign(load=4321.5), later]).to_csv("later.csv", **LOCAL)
    assert check(sources=["*.csv"]).on_disk[0].series()[0].frame["load"].iloc[0] == 4321.5


def test_a_midnight_under_the_date_before_is_known_at_any_cut(monkeypatch):
    table = LONG[LONG["time"].dt.day > 29]
    date, ends = table["time"].dt.date, (table["time"] + pd.Timedelta("1h")).dt.strftime("%H:%M")
    text = table.assign(time=ends).assign(date=date)[["feeder", "date", "time", "load"]]
    text = text.to_csv(index=False)
    firsts = set()
    for lines in range(24):  # The title moves the cut along the rows.
        content = "Meter data" + "." * 62 * lines + f"\n{text}"
        monkeypatch.setattr(partitions, "CHUNK_BYTES", len(content) - 1)
        cut = content.index("\n", content.index("load\n") + 5 + (len(content) + 1) // 2)
        firsts.add(first := content[cut:].splitlines()[1].split(",")[2])
        if first in ("00:00", "01:00"):
            check(content, series_column="feeder", stamp="end", in_chunks=first == "00:00")
    assert "00:00" in firsts


HALF = len(LONG) // 2
LATE = LONG.sort_values("time", kind="stable").tail(7 * 24 * 6).assign(pad="x" * 40)
DAY_FIRST = {"index": False, "date_format": "%d/%m/%Y %H:%M"}
SUSPECT = {
    "a second table": LONG[:HALF].to_csv(**LOCAL)
    + LONG[HALF:].rename(columns={"load": "price"}).to_csv(**LOCAL),
    "dates that the first chunk leaves open": LATE[::-1].to_csv(**DAY_FIRST),
    "utf-16": LONG.to_csv(**LOCAL).encode("utf-16"),
    "quoted line breaks": LONG.assign(note="a\nb").to_csv(**LOCAL),
    "gas": LONG.assign(
        commodity=np.where(LONG["feeder"].isin(NAMES[:4]), "electricity", "gas")
    ).to_csv(**LOCAL),
}


@pytest.mark.parametrize("name", SUSPECT)
def test_what_the_chunks_might_misread_is_read_whole(name):
    check(SUSPECT[name], in_chunks=False)


def test_an_earlier_chunk_settles_the_dates_of_a_later_one():
    check(LATE.to_csv(**DAY_FIRST))


def test_a_series_has_its_unit_whichever_file_it_is_in():
    for name, rows in LONG.assign(unit="kWh").groupby(LONG["feeder"] < NAMES[3]):
        rows.to_csv(f"{name}.csv", **LOCAL)
    reading = check(sources=["*.csv"], resample="1D")
    daily = {one.name: one.frame["load"] for file in reading.on_disk for one in file.series()}
    np.testing.assert_allclose(pd.DataFrame(daily)[NAMES], WIDE.resample("D").sum())


def test_an_empty_file_is_left_out_as_ever():
    Path("empty.csv").touch()
    assert "Left out: empty.csv" in said(
        check(LONG.to_csv(**LOCAL), sources=["*.csv"], in_chunks=False)
    )


def test_radiation_beside_the_load_is_read_whole():
    table = LONG.assign(ghi=LONG["time"].dt.hour * 20)
    check(table.to_csv(**LOCAL), in_chunks=False, irradiance=["ghi"], target=["load"])


@pytest.mark.parametrize(
    ("table", "told"),
    [
        (LONG.astype({"time": str}).mask(LONG.index.to_series() == 2000, "2023-13-45 1"), "2,002"),
        (
            LONG.sort_values("time").assign(unit=np.repeat(["kW", "MW"], [HALF, len(LONG) - HALF])),
            "several units",
        ),
    ],
)
def test_a_fault_is_told_as_of_the_whole(table, told):
    table.assign(load=LONG["load"]).to_csv("load.csv", **LOCAL)
    with pytest.raises(InputError, match=told):
        as_fleet(DataConfig(sources=["load.csv"], timezone=ZONE))


def test_a_file_that_changes_between_chunks_is_read_anew(monkeypatch):
    def rewrite_and_spill(*given):
        LONG.assign(load=LONG["load"] + 1).to_csv("load.csv", **LOCAL)
        return spill(*given)

    LONG.to_csv("load.csv", **LOCAL)
    spill = partitions.spill
    monkeypatch.setattr(partitions, "spill", rewrite_and_spill)
    reading, divided = as_fleet(DataConfig(sources=["load.csv"], timezone=ZONE))
    assert not divided
    np.testing.assert_allclose(reading.on_disk[0].series()[0].frame["load"], WIDE[NAMES[0]] + 1)


def test_one_series_in_a_large_file_stays_in_memory(monkeypatch):
    monkeypatch.setattr(partitions, "CHUNK_BYTES", 3000)
    WIDE[NAMES[0]].to_csv("load.csv")
    reading, _ = as_fleet(DataConfig(sources=["load.csv"], timezone=ZONE))
    assert (len(reading.series), reading.on_disk) == (1, [])
