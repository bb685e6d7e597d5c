import numpy as np
import pandas as pd
import pytest

from lagwise.clock.grid import Span, WallGrid
from lagwise.features.timing import Timing

GRID = WallGrid.covering(
    *pd.to_datetime(["2021-01-04", "2021-01-06"], utc=True), Span.parse("30min"), "UTC"
)
VALUES = np.random.default_rng(0).normal(size=48 * 3)


@pytest.mark.parametrize("ahead", [True, False])
@pytest.mark.parametrize(("offset", "smoothing"), [(0, 0), (3, 0), (-5, 0), (1, 4), (-12, 6)])
def test_it_is_the_mean_of_a_moved_window_that_stops_at_what_is_known(offset, smoothing, ahead):
    expected = []
    for at in range(len(VALUES)):
        middle, last = at - 2 * offset, at // 48 * 48 + 47 if ahead else at
        window = range(middle - smoothing, middle + smoothing + 1)
        expected.append(np.mean([VALUES[min(max(one, 0), last)] for one in window]))
    found = Timing(offset, smoothing).applied(VALUES, GRID, ahead=ahead)
    np.testing.assert_allclose(found, expected)
