"""The series of the hard tasks, and how each is taken from its file.

A file that names no zone is read as UTC, which keeps its clock as it is.
"""

from dataclasses import replace
from datetime import date, timedelta
from functools import partial

import pandas as pd

from protocol import Case

HOUR = pd.Timedelta(hours=1)


def by_time(table: pd.DataFrame) -> pd.DataFrame:
    """`table` by the times in its first column."""
    return table.iloc[:, 1:].set_axis(pd.to_datetime(table.iloc[:, 0]))


def city(table: pd.DataFrame) -> pd.DataFrame:
    columns = by_time(table).rename(columns={"load_kw": "load"})
    return columns[["load", "temp_fc", "cloud_fc", "wind_speed_fc"]]


def distributor(table: pd.DataFrame) -> pd.DataFrame:
    """The forecast temperature from 2018, when its archive starts, and the observed one before.

    Of the six stations, the first has the least validation error before 2018.
    """
    times = pd.to_datetime(table["DATE"], format="%d-%b-%y") + (table["Hour"] - 1) * HOUR
    temperature = table["T1"].where(times < "2018", table["T1_forecast"])
    return pd.DataFrame({"load": table["LDC1"], "temperature": temperature}).set_axis(times)


def feeder(table: pd.DataFrame, *, solar: bool) -> pd.DataFrame:
    table = by_time(table)
    load = table["demand_mw"] - table["solar_farm_mw"] if solar else table["demand_mw"]
    return table[["temperature", "irradiance"]].assign(load=load)


def in_watts(table: pd.DataFrame) -> pd.DataFrame:
    """The substations' radiation seems to be in J/m² an hour, and OpenSTEF needs W/m²."""
    return by_time(table.assign(radiation=table["radiation"] / 3600))


def gfc12_zone(table: pd.DataFrame, *, zone: int) -> pd.DataFrame:
    """fev-bench's windows start at 06:00, so the clock is set back to make that midnight."""
    columns = by_time(table)[[f"load_{zone}", f"temp_{zone}"]]
    return columns.set_axis(["load", "temperature"], axis="columns").shift(freq=-6 * HOUR)


def gfc14(table: pd.DataFrame) -> pd.DataFrame:
    """The file's stamps are the ends of the hours."""
    return by_time(table).rename(columns={"airtemperature": "temperature"}).shift(freq=-HOUR)


PANDEMIC = Case(
    title="Pandemic year",
    files="hard/postcovid_2017-2021.csv.gz",
    arrange=city,
    timezone="UTC",
    temperature="temp_fc",
    known=("cloud_fc", "wind_speed_fc"),
    issue_time="08:00",
    refit_days=7,
    train_start=date(2017, 3, 18),
    test_start=date(2020, 1, 18),
    test_end=date(2021, 1, 15),
)

LOCKDOWN = (date(2020, 3, 15), date(2020, 5, 15))

WEATHER_FORECASTS = Case(
    title="Real weather forecasts",
    files="hard/bigdeal2022_ldc1.csv.gz",
    arrange=distributor,
    timezone="UTC",
    country="US",
    temperature="temperature",
    issue_time="10:00",
    train_start=date(2015, 1, 1),
    test_start=date(2018, 1, 1),
    test_end=date(2018, 10, 31),
)

FEEDER = Case(
    title="Feeder",
    files="hard/wpd_2017-2020.csv.gz",
    arrange=partial(feeder, solar=False),
    timezone="Europe/London",
    country="GB-ENG",
    coordinates=(50.38, -4.14),
    temperature="temperature",
    known=("irradiance",),
    issue_time="10:00",
    train_start=date(2017, 11, 3),
    test_start=date(2019, 7, 1),
    test_end=date(2020, 6, 30),
)

SOLAR_FEEDER = replace(FEEDER, title="Feeder with solar", arrange=partial(feeder, solar=True))


def substation(name: str, first: date, last: date, temperature: str | None = None) -> Case:
    """Tested on the 28 days up to `last`, its last whole day."""
    return Case(
        title=name,
        files=f"hard/substations/{name}.csv.gz",
        arrange=in_watts,
        timezone="Europe/Amsterdam",
        country="NL",
        coordinates=(52.37, 4.90),
        temperature=temperature,
        known=("radiation", "windspeed_100m"),
        weather=(("irradiance", "radiation"), ("wind", "windspeed_100m")),
        issue_time="06:00",
        refit_days=7,
        train_start=first,
        test_start=last - timedelta(days=27),
        test_end=last,
    )


SUBSTATIONS = (
    *(substation(n, date(2020, 10, 2), date(2021, 1, 27), "temperature") for n in ("287", "435")),
    *(substation(n, date(2021, 7, 31), date(2021, 10, 30)) for n in ("HAL", "NRYN", "OWD", "WHF")),
)

BUILDINGS_FILE = "hard/cambridge_buildings.csv.gz"


def building_load(table: pd.DataFrame, *, name: str) -> pd.DataFrame:
    """A zero is a missing reading."""
    table = by_time(table)
    return table[["temperature"]].assign(load=table[name].mask(table[name] == 0))


def building(name: str) -> Case:
    """One of Cambridge University's, tested on the second half of 2019."""
    return Case(
        title=name,
        files=BUILDINGS_FILE,
        arrange=partial(building_load, name=name),
        timezone="Europe/London",
        country="GB-ENG",
        temperature="temperature",
        issue_time="10:00",
        train_start=date(2018, 1, 1),
        test_start=date(2019, 7, 1),
        test_end=date(2019, 12, 30),
    )


GFC14 = Case(
    title="gfc14",
    files="hard/fev_gfc14.csv.gz",
    arrange=gfc14,
    timezone="UTC",
    country="US",
    temperature="temperature",
    horizon_days=7,
    train_start=date(2013, 1, 1),
    test_start=date(2014, 8, 14),
    test_end=date(2014, 12, 31),
)

GFC12 = tuple(
    replace(
        GFC14,
        title=f"gfc12, zone {zone}",
        files="hard/fev_gfc12.csv.gz",
        arrange=partial(gfc12_zone, zone=zone),
        train_start=date(2003, 12, 31),
        test_start=date(2008, 4, 21),
        test_end=date(2008, 6, 29),
    )
    for zone in range(1, 12)
)
