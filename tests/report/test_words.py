import pytest

from lagwise.clock.grid import Span
from lagwise.report import words


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (0.13472, "0.135"),
        (48956.2, "48,956"),
        (-7.4, "−7.40"),
        (0, "0"),
        (3e-12, "3.00e-12"),
        (None, "–"),
        (float("nan"), "–"),
    ],
)
def test_number(value, text):
    assert words.number(value) == text


@pytest.mark.parametrize(
    ("span", "text"),
    [
        ("90min", "90 minutes"),
        ("1h", "1 hour"),
        ("14D", "2 weeks"),
        ("12M", "1 year"),
        ("4", "2 hours"),
    ],
)
def test_duration(span, text):
    assert words.duration(span, Span(30, "minute")) == text
