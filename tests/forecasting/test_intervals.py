import numpy as np
import pytest
from scipy import stats

from lagwise.forecasting.intervals import ratio_quantiles

RARE = [0.0001, 0.001, 0.999, 0.9999]


@pytest.mark.parametrize("freedom", [3, 6])
@pytest.mark.parametrize("forecasts", [10, 120])
def test_a_level_beyond_the_errors_is_exceeded_about_as_rarely_as_it_says(freedom, forecasts):
    errors, random = stats.t(freedom), np.random.default_rng(0)
    found = [
        ratio_quantiles(errors.rvs((forecasts, 24), random_state=random), RARE) for _ in range(100)
    ]
    beyond = errors.sf(np.abs(found)).mean(axis=(0, 1))
    assert (np.diff(found) > 0).all()
    # A Pareto tail is on the wide side of a lighter one.
    ratios = beyond / np.minimum(RARE, 1 - np.array(RARE))
    assert ((ratios > 0.1) & (ratios < 2)).all()


def test_levels_that_the_errors_can_show_are_their_order_statistics():
    ratios = np.random.default_rng(0).permutation(np.arange(199.0))[:, None] - 99
    assert ratio_quantiles(ratios, [0.005, 0.05, 0.95, 0.995]).tolist() == [[-99, -90, 90, 99]]
