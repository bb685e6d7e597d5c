import numpy as np
import pandas as pd
import pytest

from lagwise.config.data import DataConfig
from lagwise.errors import InputError
from lagwise.ingest import read_frame
from support.load_files import (
    assert_same,
    lines,
    plain_csv,
    read,
    reread,
    said,
    table_csv,
    true_load,
)

LOAD = true_load()


def table(*names):
    """Column n holds the load plus n."""
    rows = (
        ",".join([f"{t:%F %T}", *(f"{v + n}" for n in range(len(names)))]) for t, v in LOAD.items()
    )
    return lines(",".join(["time", *names]), rows)


def long_table(names, header="time,feeder,load"):
    rows = (f"{t:%F %T},{name},{v + n}" for t, v in LOAD.items() for n, name in enumerate(names))
    return lines(header, rows)


@pytest.mark.parametrize(
    "names",
    [
        ("Day-ahead Load Forecast", "Actual Load"), ("RRP", "TOTALDEMAND"), ("temp", "value"),
        ("Residuallast [MWh]", "Netzlast [MWh]"), ("Wind [MW]", "Total [MW]"), ("weekday", "x"),
    ],
)  # fmt: skip
def test_the_plain_load_column_is_found(tmp_path, names):
    (series,) = read(tmp_path, table(*names)).series
    assert series.name == names[1]
    assert series.covariates == []


@pytest.mark.parametrize("names", [("north", "south"), ("Market Demand", "Ontario Demand")])
def test_two_plausible_columns_are_not_guessed_between(tmp_path, names):
    with pytest.raises(InputError, match=f"'{names[0]}', '{names[1]}'.*--target"):
        read(tmp_path, table(*names))


def zones(*names):
    return {name: (true_load(seed=n) * (1 + n / 2)).round(1) for n, name in enumerate(names)}


@pytest.mark.parametrize(
    "names",
    [
        ("Upstate", "N.Y.C.", "Island"), ("R phase", "Y phase", "B phase"), ("R", "Y", "B"),
        ("SD", "ND", "MN"), ("NE", "MW"), ("Mill Lane", "Power Plant Rd"), ("Last Mile", "Depot"),
        ("North (MW)", "Pump Station (MW)"), ("Wind River", "Casper"),
        ("Energy Park", "Harbour", "Export kWh"),
    ],
)  # fmt: skip
def test_a_weak_name_does_not_decide_among_like_columns(tmp_path, names):
    with pytest.raises(InputError, match="which column is the load") as error:
        read(tmp_path, table_csv(zones(*names)))
    assert repr(names[0]) in str(error.value) and repr(names[1]) in str(error.value)


@pytest.mark.parametrize(
    "names",
    [
        ("Power (W)", "Current (A)"), ("Global_active_power", "Global_intensity"), ("kW", "V"),
        ("Site 4 kWh", "Visitors"), ("Demand", "Visitors"), ("Last", "Besucher"),
    ],
)  # fmt: skip
def test_a_plain_name_or_a_unit_of_its_own_does_decide(tmp_path, names):
    assert [one.name for one in read(tmp_path, table_csv(zones(*names))).series] == [names[0]]


@pytest.mark.parametrize("spell", ["{:.0f}", '"{:,.1f}"'])
@pytest.mark.parametrize(
    "names",
    [
        ("Upstate", "N.Y.C.", "Island", "System"), ("L1 (W)", "L2 (W)", "L3 (W)", "All (W)"),
        ("EV load", "Pump Station", "Site"),
    ],
)  # fmt: skip
def test_the_sum_of_the_other_columns_is_the_load(tmp_path, names, spell):
    parts = pd.DataFrame(zones(*names[:-1]))
    parts.insert(1, names[-1], total := parts.sum(axis=1))
    rows = (f"{t:%F %R},7.5," + ",".join(map(spell.format, row)) for t, *row in parts.itertuples())
    reading = read(tmp_path, lines(",".join(["time", "temp", *parts]), rows))
    np.testing.assert_allclose(reading.series[0].frame["load"], total, atol=0.5)
    assert "as it is the sum of" in said(reading)


def test_a_counter_is_not_taken_for_the_sum_of_its_last_reading_and_the_use(tmp_path):
    text = table_csv({"Before": LOAD.cumsum() - LOAD, "After": LOAD.cumsum(), "Used": LOAD})
    with pytest.raises(InputError, match="which column is the load"):
        read(tmp_path, text)


def test_a_near_sum_is_no_evidence_nor_is_a_sum_against_a_plain_name(tmp_path):
    other = true_load(seed=1) - LOAD
    with pytest.raises(InputError, match="which column is the load"):
        read(tmp_path, table_csv({"a": LOAD, "b": LOAD + 50 + other / 4, "c": LOAD * 0 + 50}))
    text = table_csv({"Load (MW)": LOAD, "Losses (MW)": LOAD / 20, "Sent out (MW)": LOAD * 1.05})
    with pytest.raises(InputError, match="which column is the load"):
        read(tmp_path, text)


def test_names_match_loosely_but_only_when_unique(tmp_path):
    text = table("  Actual  Load [MW] ", "Load forecast", "Air Temperature")
    (series,) = read(
        tmp_path, text, target="actual load", known="FORECAST", temperature="temp"
    ).series
    assert series.labels == {
        "load": "Actual Load [MW]",
        "temperature": "Air Temperature",
        "known:Load forecast": "Load forecast",
    }
    assert read(tmp_path, text).unused_weather == {"temperature": ["Air Temperature"]}
    with pytest.raises(InputError, match="could be"):
        read(tmp_path, text, target="oad")
    with pytest.raises(InputError, match="Did you mean 'Air Temperature'"):
        read(tmp_path, text, temperature="air temprature")
    with pytest.raises(InputError, match="cannot also be known"):
        read(tmp_path, text, target="Actual", known="Actual")


def test_several_load_columns(tmp_path):
    text = table("zone_a", "zone_b", "t1", "t2")
    a, b = read(
        tmp_path, text, target="zone_*", temperature=["t1", "t2"], stations={"zone_b": "t2"}
    ).series
    assert a.covariates == ["temperature:t1", "temperature:t2"]
    assert_same(b, LOAD + 1)
    assert_same(b, LOAD + 3, "temperature")


@pytest.mark.parametrize(
    "names", [["a/b", "../x", "서울"], ["007", "7", "12"], ["NA", "WEST", "nan"]]
)
def test_a_long_table(tmp_path, names):
    reading = read(tmp_path, long_table(names, "time,zone,load"))
    assert [series.name for series in reading.series] == names
    assert_same(reading.series[2], LOAD + 2)
    for choice in ({"series": names[1]}, {"target": names[1]}, {"where": {"zone": names[1]}}):
        assert_same(*read(tmp_path, long_table(names, "time,zone,load"), **choice).series, LOAD + 1)


def test_a_bad_series_fails_alone(tmp_path):
    text = long_table(["good", "fine"])
    text += "".join(f"{t:%F %T},empty,\n{t:%F %T},garbled,1.2.3\n" for t in LOAD.index)
    reading = read(tmp_path, text + "2023-01-10 00:00,short,1\n")
    assert [series.name for series in reading.series] == ["good", "fine"]
    assert list(reading.failed) == ["empty", "garbled", "short"]
    assert "row 243: '1.2.3'" in reading.failed["garbled"]


def test_rows_with_future_covariates_are_kept(tmp_path):
    rows = (
        f"{t:%F %T},{v if n < 72 else ''},{20 if n < 96 else ''}"
        for n, (t, v) in enumerate(LOAD.items())
    )
    text = lines("time,load,temp", rows)
    assert len(read(tmp_path, text, temperature="temp").series[0].frame) == 96
    assert len(read(tmp_path, text).series[0].frame) == 72


def test_load_at_every_other_row_has_the_longer_step(tmp_path):
    fine = LOAD.resample("30min").asfreq()
    assert_same(*read(tmp_path, plain_csv(fine)).series, LOAD)


@pytest.mark.parametrize(
    "build",
    [
        lambda load: load.to_frame("load"),
        lambda load: load.tz_convert("UTC").astype("Float64").to_frame("load"),
        lambda load: load.tz_localize(None).rename_axis("when").to_frame("load"),
        lambda load: load.tz_localize(None).to_period("h").to_frame("load"),
        lambda load: pd.DataFrame({"ds": load.index, "y": load.to_numpy()}),
        lambda load: pd.DataFrame({"ds": load.index.astype(str), "y": load.to_numpy("float32")}),
        lambda load: pd.DataFrame(
            {"ds": [*load.index.to_pydatetime()], "y": [*load]}, dtype=object
        ),
        lambda load: pd.DataFrame({"date": load.index.date, "time": load.index.time, 0: [*load]}),
        lambda load: pd.concat({"a": load}, names=["unique_id", "ds"]).to_frame("y"),
    ],
)
def test_data_frames(build):
    load = true_load("2023-10-27", zone="Europe/Berlin")
    load.iloc[7] = np.nan
    frame = build(load)
    before = frame.copy()
    assert_same(*read_frame(frame, DataConfig(timezone="Europe/Berlin")).series, load)
    pd.testing.assert_frame_equal(frame, before)


def test_a_change_of_case_in_the_header_renames_nothing(tmp_path):
    (series,) = read(tmp_path, table("LOAD", "PLAN"), target="Load", known="Plan").series
    assert (series.name, series.covariates) == ("Load", ["known:Plan"])


def test_future_load_is_doubted(tmp_path):
    future = plain_csv(true_load("2190-01-01"))
    assert "into the future" in read(tmp_path, future, timezone="UTC").warnings[0]


def test_true_and_false_are_one_and_zero(tmp_path):
    rows = (f"{t:%F %T},{v},{str(t.day == 11).upper()}" for t, v in LOAD.items())
    (series,) = read(tmp_path, lines("time,load,Holiday", rows), known="Holiday").series
    assert_same(series, pd.Series(LOAD.index.day == 11, LOAD.index), "known:Holiday")


def test_a_unit_that_changes_is_refused(tmp_path):
    rows = (f"{t:%F %T},{v},{'kW' if t.day > 12 else 'MW'}" for t, v in LOAD.items())
    with pytest.raises(InputError, match=r"several units.*--set data.where.Unit="):
        read(tmp_path, lines("time,load,Unit", rows))


@pytest.mark.parametrize("per", ["Customers served", "CUSTOMERS SERVED", "cust"])
@pytest.mark.parametrize("known", [[], ["customers served"]])
def test_the_size_is_a_known_covariate_and_never_the_load(tmp_path, per, known):
    reading = read(tmp_path, table("Customers served", "value"), per=per, known=known)
    (series,) = reread(reading).series
    assert series.covariates == [reading.config.per_column] == [f"known:{per}"]
    assert_same(series, LOAD + 1)
    assert_same(series, LOAD, f"known:{per}")


@pytest.mark.parametrize("apart", [False, True])
def test_each_series_has_its_own_size(tmp_path, apart):
    rows = [(f"{t:%F %T}", n, v) for t, v in LOAD.items() for n in (1, 2)]
    text = lines("time,feeder,load,homes", (f"{t},F{n},{v},{10 * n}" for t, n, v in rows))
    settings = {"per": "homes"}
    if apart:
        (tmp_path / "sizes.csv").write_text(text)
        text, settings["weather"] = long_table(["F1", "F2"]), str(tmp_path / "sizes.csv")
    for n, series in enumerate(read(tmp_path, text, **settings).series, start=1):
        assert series.covariates == ["known:homes"]
        assert_same(series, LOAD * 0 + 10 * n, "known:homes")


@pytest.mark.parametrize(
    ("name", "share"),
    [("Loading Dock", 3), ("Cargan", 1.1), ("HVAC load", 0.4), ("Chiller kW", 0.3)],
)
def test_the_name_of_a_place_or_a_part_does_not_make_it_the_load(name, share):
    site = true_load("2024-02-19")
    frame = pd.DataFrame({"Main building": site, name: share * site})
    with pytest.raises(InputError, match="which column is the load"):
        read_frame(frame, DataConfig(timezone="UTC"))


def test_a_finding_is_told_of_each_series_and_warned_of_once():
    site = true_load("2024-02-19")
    config = DataConfig(timezone="UTC", target=["a", "b"], resample="1D")
    reading = read_frame(pd.DataFrame({"a": site, "b": 2 * site}), config)
    assert [one.series for one in reading.findings if "no unit" in one.text] == ["a", "b"]
    assert len(reading.warnings) == 1


@pytest.mark.parametrize("nested", [["a", "b"], {"source": "scada"}])
def test_a_column_of_lists_or_objects_is_passed_over(tmp_path, nested):
    load = true_load()
    frame = load.to_frame("load").assign(tags=[nested] * len(load))
    assert_same(*read(tmp_path, frame.to_parquet()).series, load)
