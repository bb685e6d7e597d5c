import random

import pytest

from lagwise.config import load_config
from lagwise.config.addresses import redact, scrub
from lagwise.config.layers import parse_setting
from lagwise.errors import InputError


@pytest.mark.parametrize(
    ("given", "shown"),
    [
        ("postgresql://u:ab/c?d@h/db", "postgresql://***:***@h/db"),
        ("postgresql://u:p@h/db?password=a@b", "postgresql://***"),
        ("postgresql://u:${P}@h/db", "postgresql://***:${P}@h/db"),
        ("https://h/load?mail=a@b.c&key=${K}", "https://h/load?mail=***&key=${K}"),
        ("https://h?key=a@b", "https://h?key=***"),
        (" jdbc:sqlserver://h;user=u;password=p", " jdbc:sqlserver://h;user=u;password=***"),
        ("host=h password='a b' dbname=d", "host=h password=*** dbname=d"),
        ("data/a@b?.csv", "data/a@b?.csv"),
    ],
)
def test_an_address_is_shown_without_its_secrets(given, shown):
    assert redact(given) == shown


def test_no_piece_of_a_pasted_password_is_shown():
    draw = random.Random(0)
    for _ in range(3000):
        secret = "ZZ".join(draw.choices(["", "12", *":/?@#&=%;"], k=draw.randint(2, 5)))
        for url in (f"postgresql://u:{secret}@h/db", f"https://u:{secret}@h:8/a?b=ZZ@ZZ"):
            assert "ZZ" not in redact(url), url


def test_a_complaint_loses_the_pieces_that_a_parser_made_of_a_password():
    said = scrub("no host 'word@db' for me, key s3", "postgresql://me:pass@word@db/grid?k=s3")
    assert said == "no host '***@db' for ***, key ***"


@pytest.mark.parametrize("key", ["operations.forecast.file", "seed", "fleet.workers", "data.sql"])
def test_a_url_in_the_wrong_place_is_not_quoted(key):
    with pytest.raises(InputError) as misplaced:
        load_config(None, {key: "postgresql://me:s3cret@db/grid"})
    with pytest.raises(InputError) as mistyped:
        parse_setting(f"{key} postgresql://me:s3cret@db/grid")
    assert "s3cret" not in f"{misplaced.value} {mistyped.value}"
