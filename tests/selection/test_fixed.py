import pytest

from lagwise.errors import InputError
from lagwise.selection.filters import FixedLags, published_lags
from support.planted import chosen, planted


def test_the_eight_sets_grow_as_in_table_3():
    sets = [published_lags(number, (48, 336)) for number in range(1, 9)]
    assert [len(lags) for lags in sets] == [1, 3, 7, 11, 15, 19, 23, 27]
    assert sets[-1][3::4] == [48, 336, 672, 1008, 1344, 17_532]


def test_daily_data_has_seven_sets_with_the_year_first():
    assert published_lags(4, (7,)) == [1, 2, 3, 365, 366, 367, 368, 7, 8, 9, 10]
    with pytest.raises(InputError, match="1 to 7"):
        published_lags(8, (7,))


def test_lags_keep_the_order_given():
    assert chosen(FixedLags(lags=[24, 1]).fit(*planted({1: 0.5}))) == ["lag_24", "lag_1"]


@pytest.mark.parametrize(
    ("lags", "message"), [([1, 48], "Lag 48 is not among"), ("1, 2", "Give a list"), ([], "list")]
)
def test_lags_that_cannot_be_had_are_refused(lags, message):
    with pytest.raises(InputError, match=message):
        FixedLags(lags=lags).fit(*planted({1: 0.5}))
