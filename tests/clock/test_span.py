import pytest

from lagwise.clock.grid import Span, seasons
from lagwise.errors import InputError


@pytest.mark.parametrize(
    ("text", "step", "steps"),
    [("2h", "30min", 4), ("52W", "1D", 364), ("1y", "1M", 12), (18, "1M", 18), ("1D", "1M", 1)],
)
def test_a_span_in_steps(text, step, steps):
    span = Span.parse(text)
    assert span.in_steps(Span.parse(step)) == steps
    assert Span.parse(str(span)) == span


@pytest.mark.parametrize("text", ["5m", "-1D", "1.5h", "", "soon"])
def test_an_unclear_span_is_refused(text):
    with pytest.raises(InputError, match="not a length of time"):
        Span.parse(text)


def test_seasons_follow_the_step():
    found = [seasons(Span.parse(step)) for step in ("15min", "1D", "1W", "1M")]
    assert found == [(96, 672), (7,), (52,), (12,)]
