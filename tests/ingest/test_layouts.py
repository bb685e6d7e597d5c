"""Each way to write the time, across both clock changes. The names say who writes it so."""

# ruff: noqa: E501

import pandas as pd
import pytest

from lagwise.errors import InputError
from support.load_files import assert_same, lines, read, read_path, said, true_load

BERLIN, NEW_YORK, LONDON = "Europe/Berlin", "America/New_York", "Europe/London"
CHANGES = {
    BERLIN: ("2023-03-24", "2023-10-27"),
    LONDON: ("2023-03-24", "2023-10-27"),
    NEW_YORK: ("2023-03-10", "2023-11-03"),
}


def end(t, minutes=60):
    return t + pd.Timedelta(minutes=minutes)


def utc(t):
    return t.tz_convert("UTC")


def period(t, minutes=60):
    return int((t - t.normalize()).total_seconds() // 60 // minutes) + 1


def comma(value):
    return str(value).replace(".", ",")


def hour_ending(t):
    return f"{t.hour + 1:02}:00"


LAYOUTS = {
    "local stamps": (BERLIN, "1h", "time,load", lambda t, v: f"{t:%Y-%m-%d %H:%M},{v}"),
    "offsets": (NEW_YORK, "30min", "ds,y", lambda t, v: f"{t.isoformat()},{v}"),
    "Z and milliseconds": (BERLIN, "1h", "t,load", lambda t, v: f"{utc(t):%FT%T}.000Z,{v}"),
    "short offsets": (NEW_YORK, "1h", "t,load", lambda t, v: f"{t:%F %T%z}"[:-2] + f",{v}"),
    "epoch seconds": (BERLIN, "1h", "timestamp,kW", lambda t, v: f"{t.timestamp():.0f},{v}"),
    "epoch milliseconds": (BERLIN, "1h", "x,kW", lambda t, v: f"{t.timestamp():.0f}000,{v}"),
    "spreadsheet serials": (
        BERLIN, "1h", "Date,Load",
        lambda t, v: f"{t.tz_localize(None).timestamp() / 86400 + 25569:.6f},{v}",
    ),
    "digits only": (BERLIN, "15min", "ZEIT;LAST", lambda t, v: f"{t:%Y%m%d%H%M};{v}"),
    "YYYYMMDDHH": (BERLIN, "1h", "time,load", lambda t, v: f"{t:%Y%m%d%H},{v}"),
    "twelve hours": (NEW_YORK, "1h", "Time,MW", lambda t, v: f"{t:%-m/%-d/%Y %-I:%M:%S %p},{v}"),
    "two-digit year": (LONDON, "30min", "Time,MW", lambda t, v: f"{t:%d-%b-%y %H:%M},{v}"),
    "in words": (NEW_YORK, "1h", "Time,MW", lambda t, v: f'"{t:%A, %B %d, %Y %I:%M %p}",{v}'),
    "time first": (BERLIN, "1h", "Time,MW", lambda t, v: f"{t:%H:%M %d.%m.%Y},{v}"),
    "dots in the time": (BERLIN, "1h", "Aika;Kulutus", lambda t, v: f"{t:%-d.%-m.%Y %-H.%M};{v}"),
    "SAS": (BERLIN, "1h", "time,load", lambda t, v: f"{t:%d%b%Y:%H:%M:%S},{v}".upper()),
    "zone names": (NEW_YORK, "1h", "time,load", lambda t, v: f"{t:%F %T %Z},{v}"),
    "zone column": (NEW_YORK, "1h", "Stamp,Time Zone,Load", lambda t, v: f"{t:%F %T,%Z},{v}"),
    "date and time": (BERLIN, "15min", "Date;Heures;Conso", lambda t, v: f"{t:%F;%H:%M};{v}"),
    "date and HHMM": (LONDON, "30min", "date,time,load", lambda t, v: f"{t:%Y%m%d,%H%M},{v}"),
    "date on first row only": (
        BERLIN, "1h", "Date,Time,Load", lambda t, v: f"{'' if t.hour else t.date()},{t:%H:%M},{v}",
    ),
    "parts": (BERLIN, "30min", "Year,Month,Day,Hour,Minute,Load", lambda t, v: f"{t:%Y,%b,%d,%H,%M},{v}"),
    "hours from 0": (NEW_YORK, "1h", "Date,Hour,Load", lambda t, v: f"{t:%F},{t.hour},{v}"),
    "hours by the clock": (NEW_YORK, "1h", "Date,HE,Load", lambda t, v: f"{t:%F},{t.hour + 1},{v}"),
    "hours counted": (BERLIN, "1h", "Data;Ora;Totale", lambda t, v: f"{t:%Y%m%d};{period(t)};{v}"),
    "hours of no known name": (BERLIN, "1h", "Dia,Ura,Load", lambda t, v: f"{t:%F},{period(t)},{v}"),
    "settlement periods": (
        LONDON, "30min", "SETTLEMENT_DATE,SETTLEMENT_PERIOD,ND",
        lambda t, v: f"{t:%d-%b-%Y},{period(t, 30)},{v}",
    ),
    "hour and interval": (
        NEW_YORK, "15min", "Delivery Date,Delivery Hour,Delivery Interval,Repeated Hour Flag,Load",
        lambda t, v: f"{t:%F},{t.hour + 1},{t.minute // 15 + 1},{'NY'[t.fold]},{v}",
    ),
    "02X": (
        NEW_YORK, "1h", "Date,Hr_End,Demand", lambda t, v: f"{t:%F},{t.hour + 1:02}{'X' * t.fold},{v}",
    ),
    "24:00 and DST": (
        NEW_YORK, "1h", "Hour Ending,Load",
        lambda t, v: f"{t:%m/%d/%Y} {hour_ending(t)}{' DST' * t.fold},{v}",
    ),
    "24:00 alone": (NEW_YORK, "1h", "Date,Time,Load", lambda t, v: f"{t:%F},{hour_ending(t)},{v}"),
    "ends on the clock": (NEW_YORK, "15min", "interval_end,kW", lambda t, v: f"{end(t, 15):%F %T},{v}"),
    "hourly ends on the clock": (BERLIN, "1h", "time,load", lambda t, v: f"{end(t):%F %T},{v}"),
    "ends with offsets": (BERLIN, "1h", "End,load", lambda t, v: f"{end(t).isoformat()},{v}"),
    "last second": (BERLIN, "1h", "time,load", lambda t, v: f"{t:%F %H}:59:59,{v}"),
    "from - to": (
        BERLIN, "15min", "MTU (CET/CEST),Area,Actual Total Load (MW),Day-ahead Load Forecast (MW)",
        lambda t, v: f"{t:%d/%m/%Y %T} - {end(t, 15):%d/%m/%Y %T},BZN|X,{v},1",
    ),
    "ISO interval": (BERLIN, "1h", "time,load", lambda t, v: f"{t.isoformat()}/{end(t).isoformat()},{v}"),
    "to and from columns": (BERLIN, "1h", "b,a,load", lambda t, v: f"{end(t):%F %T},{t:%F %T},{v}"),
    "date and range": (
        BERLIN, "15min", "Doba;Czas;Zapotrzebowanie",
        lambda t, v: f"{t:%F};{t:%H:%M} - {end(t, 15):%H:%M};{comma(v)}",
    ),
    "date and range of hours": (
        BERLIN, "1h", "Date,Hours,Load", lambda t, v: f"{t:%F},{t:%H} - {end(t):%H},{v}",
    ),
    "smart meter": (
        BERLIN, "15min", "Van datum;Van tijdstip;Tot datum;Tot tijdstip;EAN;Volume;Eenheid",
        lambda t, v: f'{t:%d-%m-%Y;%T};{end(t, 15):%d-%m-%Y;%T};="5414";{comma(v)};kWh',
    ),
    "Green Button": (
        NEW_YORK, "15min",
        "Name,A. Customer\nAccount Number,1234567890\n\nTYPE,DATE,START TIME,END TIME,USAGE,UNITS,COST,NOTES",
        lambda t, v: f"Electric usage,{t:%F,%H:%M},{end(t, 14):%H:%M},{v},kWh,$0.12,",
    ),
    "Energinet": (
        BERLIN, "1h", "HourUTC;HourDK;PriceArea;GrossConsumptionMWh",
        lambda t, v: f"{utc(t):%F %H:%M};{t:%F %H:%M};DK1;{comma(v)}",
    ),
    "Elia": (
        BERLIN, "15min", "Datetime;Resolution code;Total Load;Most recent forecast",
        lambda t, v: f"{t.isoformat()};PT15M;{v};1.5",
    ),
    "REE": (
        BERLIN, "1h", "id;name;geoid;geoname;value;datetime",
        lambda t, v: f"1293;Demanda real;;;{v};{t.isoformat()}",
    ),
    "REE 2A": (
        BERLIN, "1h", "Hora,Real,Prevista,Programada",
        lambda t, v: f"{t:%F} "
        + (f"2{'AB'[t.fold]}" if f"{t:%m%d%H}" == "102902" else f"{t:%H}")
        + f":00,{v},1,2",
    ),
    "PSE 2A": (
        BERLIN, "1h", "Data;Godz.;Dobowa prognoza zapotrzebowania;Rzeczywiste zapotrzebowanie",
        lambda t, v: f"{t:%Y%m%d};"
        + ("2A" if f"{t:%m%d%H}" == "102902" and not t.fold else f"{t.hour + 1}")
        + f";1;{comma(v)}",
    ),
    "CAISO": (
        NEW_YORK, "1h", "INTERVALSTARTTIME_GMT,INTERVALENDTIME_GMT,OPR_DT,OPR_HR,OPR_INTERVAL,POS,MW,GROUP",
        lambda t, v: f"{utc(t):%FT%T}-00:00,{utc(end(t)):%FT%T}-00:00,{t:%F},{t.hour + 1},0,3.8,{v},1",
    ),
    "hour 25 at night": (
        NEW_YORK, "1h", "OPR_DT,OPR_HR,MW", lambda t, v: f"{t:%F},{25 if t.fold else t.hour + 1},{v}",
    ),
    "EIA": (
        NEW_YORK, "1h",
        "Data Date,Hour Number,Local Time at End of Hour,UTC Time at End of Hour,Demand Forecast (MW),Demand (MW)",
        lambda t, v: f'{t:%m/%d/%Y},{period(t)},{end(t):%m/%d/%Y %r},{utc(end(t)):%m/%d/%Y %r},"1,234","{v:,}"',
    ),
    "day fractions": (BERLIN, "1h", "Date,Time,Load", lambda t, v: f"{t:%F},{t.hour / 24:.6f},{v}"),
    "decimal hours": (BERLIN, "15min", "Date,Hour,Load", lambda t, v: f"{t:%F},{t.hour + t.minute / 60},{v}"),
    "13.30": (BERLIN, "15min", "Date;Time;Load", lambda t, v: f"{t:%F;%H.%M};{v}"),
    "hour and period": (LONDON, "30min", "Date,Hour,Period,Load", lambda t, v: f"{t:%F},{t.hour},{period(t, 30)},{v}"),
    "range without spaces": (BERLIN, "1h", "time,load", lambda t, v: f"{t:%F %H:%M}-{end(t):%H:%M},{v}"),
    "dd.mm.yy": (BERLIN, "1h", "time,load", lambda t, v: f"{t:%d.%m.%y %H:%M},{v}"),
    "ctime": (BERLIN, "1h", "time,load", lambda t, v: f"{t:%a %b %d %T %Z %Y},{v}"),
    "meter numbers": (BERLIN, "1h", "MPRN,Value,End Time", lambda t, v: f"10012345678,{v},{end(t):%F %T}"),
    "hours as floats": (BERLIN, "1h", "Date,Hour,Load", lambda t, v: f"{t:%F},{t.hour + 1.0},{v}"),
    "a forecast that looks like a spreadsheet's date": (
        BERLIN, "1h", "Date,Hour,Day-ahead,Real-time load",
        lambda t, v: f"{t:%F},{t.hour},{v + 40000},{v}",
    ),
    "row numbers and a creation time": (
        BERLIN, "1h", ",created_at,when,value",
        lambda t, v: f"{t.timestamp() // 3600 - 466000:.0f},{utc(end(t, 75)).isoformat()},{t:%F %T},{v}",
    ),
}  # fmt: skip
ORDERS = dict.fromkeys(["twelve hours", "24:00 and DST", "EIA"], "mdy")


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layout_reads_right_through_both_clock_changes(tmp_path, layout):
    zone, step, header, row = LAYOUTS[layout]
    for start in CHANGES[zone]:
        load = true_load(start, 4, step, zone)
        text = lines(header, (row(time, value) for time, value in load.items()))
        reading = read(tmp_path, text, timezone=zone, date_order=ORDERS.get(layout))
        assert_same(*reading.series, load)
    assert_same(*read_path(tmp_path / "demand.csv", **settings_of(reading)).series, load)


def settings_of(reading):
    return reading.config.model_dump(exclude={"sources"})


@pytest.mark.parametrize(
    ("step", "label"),
    [
        ("1h", lambda n: f"h{n + 1}"),
        ("1h", lambda n: f"{n + 1}시"),
        ("1h", lambda n: f"{n}"),
        ("1h", lambda n: f"HE{n + 1:02}"),
        ("1h", lambda n: f"{n:02}-{n + 1:02}"),
        ("30min", lambda n: f"{n // 2:02}:{n % 2 * 30:02}"),
        ("30min", lambda n: f"{(n + 1) // 2 % 24}:{(n + 1) % 2 * 30:02}"),
        ("30min", lambda n: f"hh_{n}"),
        ("15min", lambda n: f"{n + 1}"),
    ],
)
def test_a_row_a_day(tmp_path, step, label):
    load = true_load(step=step, zone="Asia/Seoul")
    days = load.groupby(load.index.date)
    header = ",".join(["date", *map(label, range(len(load) // 5)), "Total"])
    rows = (",".join(map(str, [day, *values, values.sum()])) for day, values in days)
    assert_same(*read(tmp_path, lines(header, rows), timezone="Asia/Seoul").series, load)


@pytest.mark.parametrize("start", CHANGES[LONDON])
def test_a_row_a_day_with_room_for_the_long_day(tmp_path, start):
    load = true_load(start, 4, "30min", LONDON)
    header = ",".join(["date", *(f"P{n}" for n in range(1, 51))])
    days = load.groupby(load.index.date)
    rows = (",".join(map(str, [day, *v, *[""] * (50 - len(v))])) for day, v in days)
    assert_same(*read(tmp_path, lines(header, rows), timezone=LONDON).series, load)


@pytest.mark.parametrize(
    ("header", "spell"),
    [
        ("YYYYMM", "%Y%m"), ("Month", "%Y-%m"), ("Month", "%b %Y"), ("Month", "%m/%Y"),
        ("Month", "%Y %B"), ("Month", "%b-%y"), ("Date", "%d/%m/%Y"), ("Date", "%m/%d/%Y"),
        ("Year,Month", "%Y,%B"), ("TIME", "%YM%m"), ("年月", "%Y年%-m月"),
    ],
)  # fmt: skip
def test_months(tmp_path, header, spell):
    times = pd.date_range("2019-01-01", periods=30, freq="MS", tz=BERLIN)
    load = pd.Series(range(700, 1000, 10), index=times)
    text = lines(f"{header},GWh", (f"{t:{spell}},{v}" for t, v in load.items()))
    (series,) = read(tmp_path, text, timezone=BERLIN).series
    assert_same(series, load)
    assert str(series.step) == "1M"


def test_month_ends_name_their_month_and_month_13_is_left_out(tmp_path):
    ends = pd.date_range("2020-01-31", periods=14, freq="ME")
    (series,) = read(tmp_path, lines("date,load", (f"{t:%F},5" for t in ends))).series
    assert series.frame.index[0] == pd.Timestamp("2020-01-01", tz="UTC")
    rows = [f"{year}{month:02},{month}" for year in (2020, 2021) for month in range(1, 14)]
    reading = read(tmp_path, lines("YYYYMM,Value", rows))
    assert list(reading.series[0].frame["load"]) == [*range(1, 13)] * 2
    assert "month 13" in said(reading)


@pytest.mark.parametrize(("freq", "step"), [("D", "1D"), ("7D", "7D")])
@pytest.mark.parametrize("spell", [lambda t: t.date(), lambda t: utc(t).isoformat()])
def test_days_and_weeks_start_at_local_midnight(tmp_path, freq, step, spell):
    load = pd.Series(range(50, 90), pd.date_range("2023-03-06", periods=40, freq=freq, tz=BERLIN))
    text = lines("day,load", (f"{spell(t)},{v}" for t, v in load.items()))
    (series,) = read(tmp_path, text, timezone=BERLIN).series
    assert_same(series, load)
    assert str(series.step) == step


def test_midnight_written_last_under_its_day_is_the_days_end(tmp_path):
    load = true_load()
    text = lines("Date,Time,Load", (f"{t:%F},{end(t):%H:%M},{v}" for t, v in load.items()))
    assert_same(*read(tmp_path, text).series, load)


def test_two_unrelated_time_columns_are_not_guessed_between(tmp_path):
    load = true_load()
    text = lines("a,b,load", (f"{t:%F %T},{end(t, 300):%F %T},{v}" for t, v in load.items()))
    with pytest.raises(InputError, match=r"both 'a' and 'b'.*--set data.time="):
        read(tmp_path, text)
    assert_same(*read(tmp_path, text, time="a").series, load)


def test_a_stray_period_number_does_not_change_the_periods(tmp_path):
    load = true_load(step="30min")
    text = lines("Date,Period,Load", (f"{t:%F},{period(t, 30)},{v}" for t, v in load.items()))
    assert_same(*read(tmp_path, text + "Total,5880,1200000\n").series, load)
    with pytest.raises(InputError, match="row 10: '2023-01-10 96' is not a time"):
        read(tmp_path, text.replace("10,9,", "10,96,", 1))


def test_any_other_spelling_can_be_described(tmp_path):
    load = true_load()
    text = lines("Date,Hour,Load", (f"{t:%d%m%y},{t.hour},{v}" for t, v in load.items()))
    with pytest.raises(InputError, match=r"--set data.time_format="):
        read(tmp_path, text)
    assert_same(*read(tmp_path, text, time_format="%d%m%y").series, load)
    with pytest.raises(InputError, match="row 2: '100123' in 'Date' does not fit"):
        read(tmp_path, text, time_format="%d-%m")


def test_part_of_a_day_needs_the_settings_that_init_wrote_down(tmp_path):
    load = true_load(step="30min")
    rows = [f"{t:%F},{period(t, 30)},{v}" for t, v in load.items()]
    pinned = settings_of(read(tmp_path, lines("Date,Period,Load", rows)))
    with pytest.raises(InputError, match=r"--set data.step="):
        read(tmp_path, lines("Date,Period,Load", rows[:9]))
    for count in (1, 9, 24):
        reading = read(tmp_path, lines("Date,Period,Load", rows[:count]), **pinned)
        assert_same(*reading.series, load[:count])
