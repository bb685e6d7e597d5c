import pytest

from lagwise.errors import amount


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (379_593.4, "379,593"),
        (-9_999.7, "-10,000"),
        (1_234.56, "1,235"),
        (0.012345678, "0.01235"),
        (9.99e37, "9.99e+37"),
        (float("nan"), "nan"),
    ],
)
def test_a_load_in_a_message_has_an_exponent_only_if_it_is_absurd(value, text):
    assert amount(value) == text
