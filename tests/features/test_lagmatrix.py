import numpy as np
import pytest

from lagwise.features.lagmatrix import LagMatrix, reads_marked

VALUES = np.arange(100.0, 120.0)


def test_columns_are_lags_then_extras():
    matrix = LagMatrix(VALUES, [5, 9], [1, 5], [[0.5], [0.7]], ["temperature"])
    assert matrix.names == ["lag_1", "lag_5", "temperature"]
    assert matrix.shape == (2, 3)
    assert np.asarray(matrix).tolist() == [[104, 100, 0.5], [108, 104, 0.7]]


def test_take_keeps_names_with_their_columns():
    matrix = LagMatrix(VALUES, [5, 9], [1, 5], [[1, 2], [3, 4]], ["a", "b"])
    taken = matrix.take([3, 1]).take_rows(slice(1, None))
    assert taken.names == ["lag_5", "b"]
    assert np.asarray(taken).tolist() == [[104, 4]]


@pytest.mark.parametrize(
    ("rows", "lags", "message"),
    [
        ([2, 9], [3], "no value 3 steps before"),
        ([9, 5], [1], "ascending"),
        ([5], [0], "1 or more"),
        ([25], [1], "reads past"),
    ],
)
def test_refuses_rows_that_would_read_the_wrong_time(rows, lags, message):
    with pytest.raises(ValueError, match=message):
        LagMatrix(VALUES, rows, lags)


def test_reads_marked_agrees_with_looking_at_every_lag():
    marked = np.random.default_rng(0).random(300) < 0.03
    rows, lags = np.arange(50, 300), np.array([1, 2, 3, 10, 48, 49, 50])
    expected = marked[rows[:, None] - lags].any(axis=1)
    assert 0 < expected.sum() < len(rows)
    assert (reads_marked(marked, rows, lags) == expected).all()
