"""The user's own days, as people type them in YAML and save them from a spreadsheet."""

import datetime as dt
import json

import pandas as pd
import pytest

from lagwise.config import load_config
from lagwise.config.calendar import CalendarConfig, OwnDays
from lagwise.errors import InputError

TERM = OwnDays(dt.date(2025, 1, 14), dt.date(2025, 3, 14), "term", None, False)
NORTH = TERM._replace(series="north")
FAIR = OwnDays(dt.date(2025, 5, 2), None, "Fair", None, True)
UNNAMED = TERM._replace(name="holiday", off=True)


def calendar(folder, holidays="days.csv", rows="", more=""):
    (folder / "days.csv").write_bytes(rows.encode())
    (folder / "lagwise.yaml").write_text(f"calendar:\n  holidays: {holidays}\n  {more}\n")
    return load_config(folder / "lagwise.yaml").calendar


@pytest.mark.parametrize(
    ("text", "entries"),
    [
        ("{2025-01-14..2025-03-14: term, 2025-05-02: Fair}", [TERM, FAIR]),
        ("{2025-01-14 to 2025-03-14: term}", [TERM]),
        ("{2025-01-14/2025-03-14: term}", [TERM]),
        ("{2025-01-14 - 2025-03-14: {north: term}}", [NORTH]),
        ("{2025-01-14..2025-03-14: [term, {north: term}]}", [TERM, NORTH]),
        ("{2025-05-02: {7: Fair}}", [FAIR._replace(series="7")]),
        ("[2025-01-14..2025-03-14: term, 2025-05-02: Fair]", [TERM, FAIR]),
        ("2025-01-14..2025-03-14", [UNNAMED]),
        ("{2025-01-14: 2025-03-14}", [UNNAMED]),
        ("[2025-05-02]", [FAIR._replace(name="holiday")]),
    ],
)
def test_the_forms_in_yaml_are_read_and_survive_storing(tmp_path, text, entries):
    read = calendar(tmp_path, text)
    assert list(read.entries) == entries
    assert CalendarConfig(**json.loads(read.model_dump_json())) == read


@pytest.mark.parametrize(
    ("rows", "entries"),
    [
        ("2025-01-14,2025-03-14,term\n# a note\n\n2025-05-02,Fair", [TERM, FAIR]),
        ("2025-01-14..2025-03-14,term,north\n2025-01-14,2025-03-14,term", [NORTH, TERM]),
        ("\ufeffFrom;To;Name;Series\r\n2025-01-14;2025-03-14;term;north\r\n;;;\r\n", [NORTH]),
        ("first,last,name,series\n2025-05-02,,Fair,\n2025-01-14,2025-03-14,term", [FAIR, TERM]),
        ('series,name,start,end\nnorth,"term",2025-01-14 00:00:00,2025-03-14 00:00:00', [NORTH]),
        ("term\t2025-01-14\t2025-03-14", [TERM]),
        ("date,name,series\n2025-05-02,Fair,north", [FAIR._replace(series="north")]),
        ("2025-05-02, Fair, first day", [FAIR._replace(name="Fair, first day")]),
        ("2025-05-02,1.5 days", [FAIR._replace(name="1.5 days")]),
    ],
)
def test_the_forms_of_a_file_are_read(tmp_path, rows, entries):
    assert list(calendar(tmp_path, rows=rows).entries) == entries


def test_python_may_give_dates_and_timestamps():
    for day in (FAIR.first, pd.Timestamp(FAIR.first)):
        assert load_config(None, {"calendar.holidays": {day: "Fair"}}).calendar.of("") == (FAIR,)


def test_a_range_is_off_if_its_name_is_and_holds_for_its_series_alone(tmp_path):
    read = calendar(tmp_path, "{2025-01-14..2025-03-14: {north: term}}", more="days_off: term")
    assert (read.of("north"), read.of("south")) == ((NORTH._replace(off=True),), ())


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"holidays": "{2025-03-14..2025-01-14: term}"}, "2025-03-14..2025-01-14 ends before it"),
        ({"holidays": "{2025-01-14..2025-02-30: term}"}, "'2025-02-30' is not a date"),
        ({"holidays": "{2025-01-14..: term}"}, "and a range like 2025-01-14..2025-03-14"),
        ({"holidays": "{term: [2025-01-14, 2025-03-14]}"}, "'term' is not a date"),
        ({"holidays": "{2025-01-14: [2025-03-14, term]}"}, "'2025-03-14' is no name"),
        ({"holidays": "{2025-01-14: {north: [a, b]}}"}, r"\['a', 'b'\] is no name"),
        ({"holidays": "{2025-01-14: true}"}, "True is no name"),
        ({"rows": "2025-05-02\n14.01.2025,14.03.2025,term"}, "row 2: '14.01.2025' is not a date"),
        ({"rows": "2025-01-14,2025-03,term"}, "row 1: '2025-03' is not a date"),
        ({"rows": "2025-03-14,2025-01-14,term"}, "days.csv, row 1: .* ends before it begins"),
        ({"rows": "2025-01-14,2025-03-14,term", "more": "days_off: [tern]"}, "Did you mean 'term'"),
        (
            {"rows": "2025-01-14,2025-03-14,term,a", "more": "\nfleet.renamed: {a: b}"},
            "calendar.holidays names 'a', which is now 'b'",
        ),
    ],
)
def test_a_bad_entry_gets_one_message(tmp_path, given, message):
    with pytest.raises(InputError, match=message):
        calendar(tmp_path, **given)
