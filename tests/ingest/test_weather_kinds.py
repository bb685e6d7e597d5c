import numpy as np
import pandas as pd
import pytest

from lagwise.config.data import DataConfig
from lagwise.errors import InputError
from support.load_files import assert_same, lines, read, reread, said, table_csv, true_load

LOAD = true_load("2023-06-01", 6)
HOUR = np.arange(len(LOAD))
SUN = pd.Series(np.maximum(0, -800 * np.cos((HOUR + 0.5) * np.pi / 12)).round(), LOAD.index)
WIND = (5 + 3 * np.sin(HOUR / 7) + 0 * LOAD).round(1)
SHARE = 12.5 * (HOUR // 3 % 9) + 0 * LOAD
TRUE = {"irradiance": SUN, "wind": WIND, "humidity": SHARE, "cloud": SHARE}


def beside(folder, columns, **settings):
    return read(folder, table_csv({"load": LOAD, **columns}), timezone="UTC", **settings)


def apart(folder, text, load=LOAD, key="weather", more=None, **weather):
    (folder / f"{key}.csv").write_text(text)
    table = {key: weather | {"sources": str(folder / f"{key}.csv")}}
    return read(folder, table_csv({"load": load}), timezone="UTC", **table, **more or {})


@pytest.mark.parametrize(
    ("kind", "header", "scale", "unit"),
    [
        ("irradiance", "GHI (W/m²)", 1, "W/m2"),
        ("irradiance", "ghi_kw_m2", 0.001, "kW/m2"),
        ("irradiance", "Q [J cm-2]", 0.36, "J/cm2"),
        ("irradiance", "ssrd (J m**-2)", 3600, "J/m2"),
        ("irradiance", "일사(MJ/m2)", 0.0036, "MJ/m2"),
        ("irradiance", "sun", 1, "W/m2"),
        ("irradiance", "sun", 3.6, "kJ/m2"),
        ("irradiance", "sun", 3600, "J/m2"),
        ("wind", "wind_speed_10m (km/h)", 3.6, "km/h"),
        ("wind", "wind_mph", 3600 / 1609.344, "mph"),
        ("wind", "sknt", 3600 / 1852, "kn"),
        ("wind", "FH (0.1 m/s)", 10, "tenths"),
        ("wind", "wind", 1, "m/s"),
        ("wind", "wind", 3.6, "km/h"),
        ("humidity", "rh", 0.01, "fraction"),
        ("humidity", "rh", 1, "percent"),
        ("cloud", "n", 0.08, "oktas"),
        ("cloud", "n", 0.1, "tenths"),
        ("cloud", "tcc", 0.01, "fraction"),
    ],
)
def test_a_unit_is_known_by_the_header_or_the_values(tmp_path, kind, header, scale, unit):
    reading = beside(tmp_path, {header: TRUE[kind] * scale}, target="load", **{kind: header})
    assert_same(*reading.series, TRUE[kind], kind)
    assert getattr(reading.config, f"{kind}_unit") == unit


def test_a_guessed_unit_is_told_and_holds_on_a_calm_day(tmp_path):
    reading = beside(tmp_path, {"wind": WIND * 3.6}, wind="wind")
    assert "km/h was assumed" in reading.warnings[0]
    beside(tmp_path, {"wind": WIND * 0.36}, wind="wind")
    assert_same(*reread(reading).series, WIND / 10, "wind")


def test_a_declared_unit_wins_over_the_header_with_a_warning(tmp_path):
    reading = beside(tmp_path, {"wind (m/s)": WIND * 3.6}, wind="wind", wind_unit="kmh")
    assert_same(*reading.series, WIND, "wind")
    assert "seems to be in m/s" in reading.warnings[0]


def test_hourly_energy_on_quarter_hours_is_not_taken_for_four_times_the_sun(tmp_path):
    sun = SUN.resample("15min").ffill()
    text = table_csv({"load": 1 + sun, "radiation": sun * 3600})
    reading = read(tmp_path, text, timezone="UTC", irradiance="radiation")
    assert_same(*reading.series, sun, "irradiance")


def test_impossible_values_are_missing_and_many_are_refused(tmp_path):
    damp = SHARE.mask(HOUR == 3, -999).mask(HOUR == 5, 180)
    reading = beside(tmp_path, {"rh %": damp}, humidity="rh")
    assert_same(*reading.series, SHARE.mask(np.isin(HOUR, [3, 5])), "humidity")
    assert "row 7: read 1 value" in reading.warnings[0]
    with pytest.raises(InputError, match=r"cannot be humidity.*humidity_unit"):
        beside(tmp_path, {"rh": SHARE}, humidity="rh", humidity_unit="fraction")
    with pytest.raises(InputError, match="no wind in a usual unit"):
        beside(tmp_path, {"direction": SHARE * 3.6}, wind="direction")
    with pytest.raises(InputError, match="both --humidity and --cloud"):
        beside(tmp_path, {"rh": SHARE}, humidity="rh", cloud="rh")


@pytest.mark.parametrize(
    ("header", "scale", "settings"),
    [
        ("shortwave_radiation (W/m²)", 1, {}),
        ("ssrd", 3600, {}),
        ("ghi", 1, {"irradiance_stamp": "end"}),
    ],
)
def test_radiation_up_to_its_stamp_moves_back_and_nothing_else(tmp_path, header, scale, settings):
    text = table_csv({header: SUN.shift(fill_value=0) * scale, "ws": WIND})
    reading = apart(tmp_path, text, irradiance=header, wind="ws", **settings)
    for series in (*reading.series, *reread(reading).series):
        assert_same(series, SUN.mask(HOUR[-1] == HOUR), "irradiance")
        assert_same(series, WIND, "wind")


def test_radiation_in_numbered_hours_is_not_moved_twice(tmp_path):
    rows = (f"{t:%Y%m%d},{t.hour + 1},{watts * 0.36}" for t, watts in SUN.items())
    text = "# Q : Global radiation (in J/cm2)\n\n" + lines("date,hour,Q", rows)
    assert_same(*apart(tmp_path, text, irradiance="Q").series, SUN, "irradiance")


def test_radiation_that_accumulates_through_each_day(tmp_path):
    total = (SUN * 3600).groupby(SUN.index.date).cumsum().shift(fill_value=0)
    reading = apart(tmp_path, table_csv({"ssrd": total}), irradiance="ssrd")
    assert_same(*reading.series, SUN.mask(HOUR[-1] == HOUR), "irradiance")
    assert reading.config.weather.irradiance_accumulated


def test_radiation_that_accumulates_through_runs_which_thin_out(tmp_path):
    leads, issues = [*range(24), *range(24, 49, 3)], LOAD.index[:96:24]
    rows = (
        f"{issue:%F %R},{issue + pd.Timedelta(hours=lead):%F %R},{SUN[issue:][:lead].sum() * 3600}"
        for issue in issues
        for lead in leads
    )
    text = lines("run,time,ssrd", rows)
    (series,) = apart(tmp_path, text, irradiance="ssrd", issued="run").series
    run = series.vintages[series.vintages["issued"] == issues[1]].set_index("time")["irradiance"]
    np.testing.assert_allclose(run[:24], SUN[24:48])
    np.testing.assert_allclose(run[24:].resample("3h").mean(), SUN[48:72].resample("3h").mean())


def test_coarser_radiation_keeps_each_mean_and_follows_the_sun(tmp_path):
    fine = true_load("2023-06-01", 6, "15min")
    sun = np.maximum(0, -800 * np.cos((np.arange(len(fine)) + 0.5) * np.pi / 48)) + 0 * fine
    hourly = sun.resample("h").mean()
    (series,) = apart(tmp_path, table_csv({"ghi": hourly}), fine, irradiance="ghi").series
    read = series.frame["irradiance"]
    np.testing.assert_allclose(read.resample("h").mean(), hourly, atol=1e-9)
    assert read.min() == 0
    assert (read - sun).abs().mean() < (hourly.reindex(fine.index).ffill() - sun).abs().mean() / 3


def test_each_kind_has_its_stations_and_an_assigned_one_gives_all(tmp_path):
    rows = (
        f"{time:%F %R},{name},{20 + n},{speed + n}"
        for n, name in enumerate(["Hill", "Port"])
        for time, speed in WIND.items()
    )
    text, kinds = lines("time,station,temp,ff", rows), {"temperature": "temp", "wind": "ff"}
    (series,) = apart(tmp_path, text, more=kinds).series
    assert series.covariates == ["temperature:Hill", "wind:Hill", "temperature:Port", "wind:Port"]
    (series,) = apart(tmp_path, text, more=kinds | {"stations": {"load": "port"}}).series
    assert series.covariates == ["temperature", "wind"]
    assert_same(series, WIND + 1, "wind")


def test_columns_that_look_like_weather_are_pointed_out(tmp_path):
    names = ["wind_dir", "wind_speed", "wind_mw", "diffuse_radiation", "GHI", "RH", "cloud", "temp"]
    reading = beside(tmp_path, dict.fromkeys(names, WIND), target="load", temperature="temp")
    assert reading.unused_weather == {
        "irradiance": ["GHI"], "wind": ["wind_speed"], "humidity": ["RH"], "cloud": ["cloud"],
    }  # fmt: skip


TEMP = (15 + 6 * np.sin(HOUR / 4) + 0 * LOAD).round(1)
TOMORROW = HOUR >= 120


def split(series, column="temperature"):
    """A column's observations and forecasts, each with how long before its time it was issued."""
    rows = series.vintages.dropna(subset=column).set_index("time", drop=False)
    rows["lead"] = (rows["time"] - rows["issued"]) / pd.Timedelta("1h")
    return rows[rows["lead"] <= 0], rows[rows["lead"] > 0]


def in_one_table(folder, columns, **settings):
    return beside(folder, columns, **settings)


def in_a_weather_table(folder, columns, **settings):
    return apart(folder, table_csv(columns), **settings)


def in_two_tables(folder, columns, lead, **settings):
    (folder / "seen.csv").write_text(table_csv({"temp": columns["temp"]}))
    text, seen = table_csv({"t2m": columns["temp_fc"]}), {"weather": str(folder / "seen.csv")}
    return apart(folder, text, key="weather_forecasts", more=seen, lead=lead)


def in_rows_of_one_table(folder, columns, **settings):
    before = pd.Timedelta("48h")
    rows = [f",{time:%F %R},{value}" for time, value in columns["temp"].dropna().items()]
    rows += [f"{t - before:%F %R},{t:%F %R},{value}" for t, value in columns["temp_fc"].items()]
    return apart(folder, lines("made,time,temp", rows), issued="made")


@pytest.mark.parametrize(
    "given", [in_one_table, in_a_weather_table, in_two_tables, in_rows_of_one_table]
)
def test_observed_and_forecast_weather_are_told_apart(tmp_path, given):
    columns = {"temp": TEMP.mask(TOMORROW), "temp_fc": TEMP + 2}
    reading = given(tmp_path, columns, temperature="temp", forecast_columns="*_fc", lead="48h")
    for series in (*reading.series, *reread(reading).series):
        assert series.covariates == ["temperature"]
        assert_same(series, TEMP + 2 * TOMORROW, "temperature")
        observed, forecast = split(series)
        assert (set(observed["lead"]), set(forecast["lead"])) == ({-1}, {48})
        np.testing.assert_allclose(observed["temperature"], TEMP[~TOMORROW])
        np.testing.assert_allclose(forecast["temperature"], TEMP + 2)


def test_values_issued_one_by_one_are_known_only_with_the_last_that_they_lean_on(tmp_path):
    text = table_csv({"temp": HOUR / 8 + 0 * LOAD})
    for step, leads in (("30min", {24, 23.5}), ("6h", {19})):
        (series,) = apart(tmp_path, text, true_load("2023-06-01", 5, step), lead="24h").series
        forecast = split(series)[1].iloc[:-1]
        assert set(forecast["lead"]) == leads
        assert forecast["temperature"].diff().round(9).nunique() == 1


def test_stations_pair_by_order_and_one_without_forecasts_is_left_out(tmp_path):
    columns = {"T1": TEMP, "T2": TEMP + 1, "T3": TEMP + 2, "T1 fc": TEMP + 3, "T2 fc": TEMP + 4}
    reading = beside(
        tmp_path, columns, temperature="T*", time="time", forecast_columns="* fc", lead="2D"
    )
    assert reading.series[0].covariates == ["temperature:T1", "temperature:T2"]
    assert "Left out the temperature of 'T3'" in said(reading)

    (tmp_path / "runs.csv").write_text(table_csv({"a": TEMP + 3, "b": TEMP + 4}))
    runs = {"sources": str(tmp_path / "runs.csv"), "temperature": ["a", "b"], "lead": "2D"}
    (series,) = beside(
        tmp_path, columns, target="load", temperature=["T1", "T2"], weather=runs
    ).series
    np.testing.assert_allclose(split(series, "temperature:T2")[1]["temperature:T2"], TEMP + 4)
    with pytest.raises(InputError, match="which of 'a', 'b' forecasts which of 'T1', 'T2', 'T3'"):
        beside(tmp_path, columns, target="load", temperature=["T1", "T2", "T3"], weather=runs)


def test_forecasts_in_another_scale_are_refused_until_it_is_named(tmp_path):
    (tmp_path / "runs.csv").write_text(table_csv({"t2m": TEMP + 273.15}))
    runs = {"sources": str(tmp_path / "runs.csv"), "lead": "2D"}
    with pytest.raises(InputError, match=r"273 degrees apart.*weather.temperature_unit"):
        beside(tmp_path, {"temp": TEMP}, temperature="temp", weather=runs)
    runs["temperature_unit"] = "kelvin"
    (series,) = beside(tmp_path, {"temp": TEMP}, temperature="temp", weather=runs).series
    np.testing.assert_allclose(split(series)[1]["temperature"], TEMP)


def test_forecasts_need_to_say_when_they_were_made(tmp_path):
    columns = {"temp": TEMP, "temp_fc": TEMP}
    with pytest.raises(InputError, match=r"data.lead=48h"):
        beside(tmp_path, columns, temperature="temp", forecast_columns="*_fc")
    with pytest.raises(InputError, match=r"no column like '\*_f'"):
        beside(tmp_path, columns, temperature="temp", forecast_columns="*_f", lead="2D")
    with pytest.raises(InputError, match="when were the forecasts made"):
        apart(tmp_path, table_csv({"temp": TEMP}), key="weather_forecasts")


@pytest.mark.parametrize(
    "given", ["-37.81,144.96", "37.81°S, 144.96°E", (-37.81, 144.96), [[-37.81, 144.96]] * 2]
)
def test_a_place_is_written_in_many_ways(given):
    assert DataConfig(location=given).location == ["-37.81,144.96"]


def test_a_place_far_from_the_zone_is_doubted(tmp_path):
    def at(place):
        settings = {"location": place, "feed": {"provider": "none"}}
        return read(tmp_path, table_csv({"load": LOAD}), timezone="Australia/Melbourne", **settings)

    assert at("-37.81,144.96").series[0].location == (-37.81, 144.96)
    assert not at("-37.81,144.96").warnings
    assert "8,300 km from Australia/Melbourne" in at("37.81,144.96").warnings[0]
    with pytest.raises(ValueError, match="latitude comes first"):
        at("144.96,-37.81")
