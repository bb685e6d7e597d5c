import numpy as np
import pandas as pd
import pytest

from lagwise.errors import InputError
from support.load_files import assert_same, lines, plain_csv, read, reread, true_load

ZONE = "Europe/Berlin"
LOAD = true_load("2023-10-27", 4, zone=ZONE)


def ramp(step, days=5, shift="0min"):
    """A temperature that rises by one an hour, so its right value is known at any time."""
    times = true_load("2023-10-27", days, step, ZONE).index + pd.Timedelta(shift)
    return pd.Series((times - LOAD.index[0]).total_seconds() / 3600, index=times)


def with_weather(folder, text, load=None, more=None, **weather):
    (folder / "weather.csv").write_text(text)
    weather["sources"] = str(folder / "weather.csv")
    return read(folder, load or plain_csv(LOAD), timezone=ZONE, weather=weather, **more or {})


def test_weather_reaches_past_the_load(tmp_path):
    (series,) = with_weather(tmp_path, plain_csv(ramp("1h"), "time,temp")).series
    assert_same(series, ramp("1h"), "temperature")
    assert_same(series, LOAD.reindex(ramp("1h").index))


def test_finer_weather_is_averaged(tmp_path):
    text = plain_csv(ramp("10min"), "time,t2m").replace(",", ";").replace(".", ",")
    (series,) = with_weather(tmp_path, text).series
    assert_same(series, ramp("10min").resample("1h").mean(), "temperature")


@pytest.mark.parametrize(("step", "shift"), [("3h", "0min"), ("1h", "-7min")])
def test_coarser_or_offset_weather_is_interpolated(tmp_path, step, shift):
    text = plain_csv(ramp(step, shift=shift).tz_convert("UTC"), "time,temp")
    (series,) = with_weather(tmp_path, text, file_timezone="UTC").series
    np.testing.assert_allclose(series.frame["temperature"][:110], np.arange(110), atol=1e-9)


def test_a_daily_value_holds_for_its_local_day_and_a_gap_stays(tmp_path):
    text = "date,tmax,event\n2023-10-27,1,0\n2023-10-28,-999,1\n2023-10-29,3,0\n2023-10-30,4,0\n"
    (series,) = with_weather(tmp_path, text, more={"temperature": "tmax", "known": "event"}).series
    days = pd.Series(LOAD.index.day - 26, LOAD.index)
    assert_same(series, days.mask(days == 2), "temperature")
    assert_same(series, days == 2, "known:event")


def test_stations_are_candidates_unless_assigned_or_named_alike(tmp_path):
    names = ["north", "south", "east"]
    load = lines("time,feeder,load", (f"{t:%F %T},{n},{v}" for n in names for t, v in LOAD.items()))
    rows = (
        f"{t:%F %T},{s},{v + n}"
        for n, s in enumerate(["Airport", "South"])
        for t, v in ramp("1h").items()
    )
    more = {"stations": {"north": "airport"}}
    north, south, east = with_weather(tmp_path, lines("time,station,temp", rows), load, more).series
    assert_same(north, ramp("1h"), "temperature")
    assert_same(south, ramp("1h") + 1, "temperature")
    assert east.covariates == ["temperature:Airport", "temperature:South"]


def test_each_forecast_sees_the_version_that_existed(tmp_path):
    issues = pd.date_range("2023-10-26 06:00", periods=4, freq="D", tz=ZONE)
    rows = [
        f"{issue:%F %T},{time:%F %T},{number}"
        for number, issue in enumerate(issues)
        for time in pd.date_range(issue, periods=60, freq="h")
    ]
    (series,) = with_weather(tmp_path, lines("made,valid,temp", rows), issued="made").series
    for hour in ("2023-10-29 00:00Z", "2023-10-29 01:00Z"):
        assert series.frame["temperature"][hour] == 2
        seen = [series.with_covariates_at(t).frame["temperature"][hour] for t in issues[1:3]]
        assert seen == [1, 2]
    before = series.with_covariates_at(issues[2] - pd.Timedelta("1min"))
    assert before.frame["temperature"]["2023-10-29 01:00Z"] == 1


def temperature(folder, header, cells, **weather):
    """The temperature read from `cells`, which stand at the times of the load."""
    rows = (f"{time.isoformat()},{cell}" for time, cell in zip(LOAD.index, cells, strict=True))
    return with_weather(folder, lines(header, rows), **weather)


DEGREES = (8 + 9 * np.sin(np.arange(len(LOAD)) / 4) + 0 * LOAD).round(1)
TENTHS = (DEGREES * 10).round().astype(int)


def test_noaas_tenths_with_their_quality_code_are_in_utc(tmp_path):
    cells = [f'"{value - 100:+05},1"' for value in TENTHS]
    cells[5:8] = '"+9999,9"', '"+0456,3"', '"-0099,5"'
    times = LOAD.index.tz_convert("UTC")
    rows = (f'"1","{t:%FT%T}",{c},"+0010,1"' for t, c in zip(times, cells, strict=True))
    reading = with_weather(tmp_path, lines("STATION,DATE,TMP,DEW", rows))
    expected = (TENTHS - 100) / 10
    expected.iloc[5:8] = np.nan, np.nan, -9.9
    assert_same(*reading.series, expected, "temperature")
    assert_same(*reread(reading).series, expected, "temperature")


@pytest.mark.parametrize(
    ("header", "shift", "scale"),
    [
        ("time,temp", 0, 1),
        ("time,temp", 2731, 1),
        ("time,temp (0.1 °C)", 0, 10),
        ("# T : Temperature (in 0.1 degrees Celsius)\n\ntime,T", 0, 10),
    ],
)
def test_tenths_are_known_by_their_range_or_their_legend(tmp_path, header, shift, scale):
    tenths = TENTHS // scale + shift
    reading = temperature(tmp_path, header, tenths)
    assert_same(*reading.series, tenths / 10, "temperature")
    assert reading.config.weather.temperature_unit == "tenths"


@pytest.mark.parametrize("degrees", [DEGREES, DEGREES * 1.8 + 70, DEGREES + 273])
def test_whole_degrees_are_left_as_they_are(tmp_path, degrees):
    reading = temperature(tmp_path, "time,temp", degrees.round().astype(int))
    assert_same(*reading.series, degrees.round(), "temperature")


def test_numbers_that_could_be_either_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"temperature_unit=tenths.*temperature_unit=degrees"):
        temperature(tmp_path, "time,temp", TENTHS // 2)


@pytest.mark.parametrize(
    ("header", "good", "bad"),
    [
        ("TG,Q_TG", "0", "1"),
        ("temperature,temperature_Quality_Code", "1", "7"),
        ("TAVG,TAVG_ATTRIBUTES", '"H,,S"', '"H,X,S"'),
        ("Temp (°C),Temp Flag", "", "M"),
        ("temp,quality", "ok", "suspect"),
    ],
)
def test_a_flagged_temperature_is_missing(tmp_path, header, good, bad):
    flagged = np.arange(len(LOAD)) == 9
    cells = [
        f"{value},{bad if flag else good}" for value, flag in zip(DEGREES, flagged, strict=True)
    ]
    (series,) = temperature(tmp_path, f"time,{header}", cells).series
    assert_same(series, DEGREES.mask(flagged), "temperature")


def test_flags_of_an_unknown_kind_are_refused(tmp_path):
    cells = [f"{value},{'GY'[n == 9]}" for n, value in enumerate(DEGREES)]
    with pytest.raises(InputError, match="codes are not known"):
        temperature(tmp_path, "time,temp,Quality", cells)


def test_faults_in_the_weather_name_its_own_settings(tmp_path):
    with pytest.raises(InputError, match=r"--set data.weather.temperature="):
        with_weather(tmp_path, "time,a,b\n2023-10-27 00:00,1,2\n2023-10-27 01:00,1,2\n")
    with pytest.raises(InputError, match="no values from 2023-10"):
        with_weather(tmp_path, plain_csv(true_load("2020-01-01"), "time,temp"))
