import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from lagwise.forecasting.weights import ensemble_weights

DAYS, LEADS = 300, 12
TARGETS = np.arange(DAYS * LEADS).reshape(DAYS, LEADS)
PRIOR = np.array([0.6, 0.4, 0.0])


def errors_of(sizes, seed=0):
    """Members' errors that have a part in common, and last through a day."""
    random = np.random.default_rng(seed)
    own = random.normal(size=(DAYS, 1, 3)) + random.normal(size=(DAYS, LEADS, 3))
    return own * sizes + random.standard_t(4, (DAYS, LEADS, 1))


def weigh(errors):
    return ensemble_weights(errors, TARGETS, TARGETS[:, 0], PRIOR, LEADS)


def mae(errors, weights):
    return np.abs(np.sum(errors * weights[:, None], axis=-1)).mean()


def test_the_weights_are_near_those_that_hindsight_gives():
    errors = errors_of([1, 2, 1e3])
    weights = weigh(errors)
    best = minimize_scalar(lambda w: np.abs(errors @ [w, 1 - w, 0]).mean(), bounds=(0, 1))
    assert weights[100:, 0].mean() == pytest.approx(best.x, abs=0.05)
    assert weights.min() >= 0
    np.testing.assert_allclose(weights.sum(axis=1), 1)


@pytest.mark.parametrize("best", range(3))
def test_the_mix_is_no_worse_than_its_best_member(best):
    errors = errors_of(np.where(np.arange(3) == best, 0.5, 2))
    assert mae(errors[20:], weigh(errors)[20:]) < 1.005 * np.abs(errors[20:, :, best]).mean()


def test_a_naive_member_takes_over_within_days_when_the_others_fail():
    errors = errors_of([0.5, 1, 5])
    errors[200:, :, :2] += 60
    weights = weigh(errors)
    assert weights[200, 2] < 0.05
    assert weights[203, 2] > 0.85


def test_only_errors_that_have_arrived_count_and_their_unit_does_not():
    errors = errors_of([1, 2, 3])
    later = errors.copy()
    later[150:] = np.nan
    assert np.array_equal(weigh(later)[:151], weigh(errors)[:151])
    np.testing.assert_allclose(weigh(errors * 1e6), weigh(errors), atol=1e-6)
    assert np.array_equal(weigh(errors * 0)[-1], PRIOR)


def test_a_member_that_is_absent_leaves_the_others_their_own_weights_and_keeps_its_own():
    errors = errors_of([2, 1, 2])
    whole, present = weigh(errors), np.ones((DAYS, 3), dtype=bool)
    errors[200:230, :, 1], present[200:230, 1] = np.nan, False
    weights = ensemble_weights(errors, TARGETS, TARGETS[:, 0], PRIOR, LEADS, present)
    others = ensemble_weights(errors[..., ::2], TARGETS, TARGETS[:, 0], PRIOR[::2], LEADS)
    assert not weights[200:230, 1].any()
    np.testing.assert_allclose(weights[200:230, ::2], others[200:230])
    np.testing.assert_allclose(weights[230], whole[200], atol=0.1)


@pytest.mark.parametrize(("size", "expected"), [(1, 0.67), (10, 0.02)])
def test_a_member_that_joins_late_is_weighed_by_the_errors_that_it_has(size, expected):
    errors = errors_of([2, size, 2])
    errors[:-28, :, 1] = np.nan
    assert weigh(errors)[-1, 1] == pytest.approx(expected, abs=0.12)
