import pandas as pd
import pytest

from lagwise.cleaning.special_days import Days
from lagwise.config.calendar import CalendarConfig


def calendar(country, first="2025", last="2025"):
    days = Days.around(pd.date_range(first, f"{last}-12-31"), CalendarConfig(country=country))
    named = {kind: days.named(kind) for kind in ("observance", "eve", "tail")}
    table = {"off": days.off, "weekday": days.weekday, "feast": days.feast, **named}
    return pd.DataFrame(table, index=days.dates), days.notes


@pytest.mark.parametrize(
    ("country", "day", "off"),
    [
        ("SE", "2025-06-20", True),
        ("SE", "2025-12-24", True),
        ("CN", "2025-01-26", False),
        ("HU", "2025-05-17", False),
        ("AE", "2021-10-01", True),
        ("AE", "2021-10-03", False),
        ("AE", "2022-10-07", False),
        ("AE", "2022-10-09", True),
        ("SA", "2012-11-08", True),
        ("SA", "2014-11-06", False),
    ],
)
def test_a_day_is_off_as_it_was_in_that_country_and_year(country, day, off):
    assert calendar(country, "2012")[0].at[pd.Timestamp(day), "off"] == off


def test_a_weekend_that_is_worked_counts_as_a_weekday():
    assert calendar("CN")[0].loc["2025-01-25":"2025-01-26", "weekday"].tolist() == [5, 2]


def test_a_moving_feast_has_an_eve_and_a_tail():
    days = calendar("TR")[0].loc["2025-06-05":"2025-06-10"]
    assert days["feast"].tolist() == [False, True, True, True, True, False]
    eid = ("Eid al-Adha",)
    assert (days["eve"].iloc[0], days["observance"].iloc[0], days["tail"].iloc[-1]) == (eid,) * 3
    assert not days["eve"].iloc[1:].any()


@pytest.mark.parametrize(
    ("country", "name", "day"),
    [("GB", "Easter Monday", "2025-04-21"), ("CH", "Good Friday", "2025-04-18")],
)
def test_a_bare_country_learns_what_most_regions_keep_and_is_told_to_name_one(country, name, day):
    days, [note] = calendar(country)
    assert days.at[pd.Timestamp(day), "observance"] == (name,)
    assert name in note
    assert f"--country {country}-REGION" in note


def test_years_without_holidays_are_named_and_a_whole_calendar_has_no_note():
    assert "UA in 2023, 2024" in calendar("UA", "2021", "2024")[1][0]
    assert calendar("GB-ENG")[1] == calendar("FI")[1] == calendar(None)[1] == ()


def own_days(series=None):
    own = {
        "2025-10-06..2025-12-26": "term",
        "2025-12-22..2025-12-23": "closure",
        "2025-12-23..2025-12-25": {"north": "closure"},
    }
    config = CalendarConfig(country="DE-BE", holidays=own, days_off=["closure"])
    days = Days.around(pd.date_range("2025", "2026-03"), config, series)
    table = {"off": days.off, "names": days.names, "unlike": days.unlike_its_weekday}
    return pd.DataFrame(table | dict(days.ranges), index=days.dates)


def test_ranges_overlap_each_other_and_holidays_and_only_some_are_off():
    north, south = (own_days(name).loc["2025-12-19":"2025-12-26"] for name in ("north", "south"))
    assert north["off"].tolist() == [False, *[True] * 7]
    assert south.index[~south["off"]].day.tolist() == [19, 24]
    assert north.at[pd.Timestamp("2025-12-25"), "names"] == ("Christmas Day", "closure")
    assert north["term"].all() and north.index[north["closure"]].day.tolist() == [22, 23, 24, 25]


def test_the_first_two_weeks_in_and_after_a_term_are_unlike_the_weeks_before():
    unlike = own_days()["unlike"]
    assert unlike["2025-10-06":"2025-10-19"].all() and not unlike["2025-10-20":"2025-12-15"].any()
    assert unlike["2025-12-27":"2026-01-09"].all() and not unlike["2026-01-10":"2026-03-01"].any()
