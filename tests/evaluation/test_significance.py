import numpy as np
import pytest
import statsmodels.api as sm
from scipy import signal, stats

from lagwise.errors import InputError
from lagwise.evaluation.significance import diebold_mariano


@pytest.mark.parametrize(("n", "horizon", "lags"), [(27, 1, 3), (64, 2, 4), (60, 7, 6)])
def test_it_is_a_regression_on_a_constant_with_newey_west_errors(n, horizon, lags):
    first, second = np.random.default_rng(n).gamma(2, size=(2, n))
    fit = sm.OLS(first - second, np.ones(n)).fit(cov_type="HAC", cov_kwds={"maxlags": lags})
    h = lags + 1
    expected = fit.tvalues[0] * np.sqrt((n + 1 - 2 * h + h * (h - 1) / n) / n)

    result = diebold_mariano(first, second, horizon=horizon)
    assert result.statistic == pytest.approx(expected)
    assert result.p_value == pytest.approx(2 * stats.t.sf(abs(expected), n - 1))
    assert diebold_mariano(second, first, horizon=horizon).statistic == -result.statistic


def test_equal_forecasts_with_runs_of_hard_days_are_seldom_told_apart():
    noise = np.random.default_rng(0).normal(size=(500, 2, 90))
    losses = 10 + signal.lfilter([1], [1, -0.3], noise)
    rejected = np.mean([diebold_mariano(*pair).p_value < 0.05 for pair in losses])
    assert 0.02 < rejected < 0.10


def test_no_variance_gives_no_infinity():
    losses = np.arange(10.0)
    assert diebold_mariano(losses, losses) == (0, 1)
    assert diebold_mariano(losses + 0.1, losses) is None
    assert diebold_mariano([1, 2, 3, 4, np.nan], [2, 1, 5, 3, 1]) is None


def test_lengths_must_agree():
    with pytest.raises(InputError, match="one length"):
        diebold_mariano([1, 2], [1])
