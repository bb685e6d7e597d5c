import json
from math import atan, log, pi, sqrt

import numpy as np
import pandas as pd
import pytest
from sklearn import metrics as reference

from lagwise.errors import InputError
from lagwise.evaluation import metrics
from lagwise.evaluation.metrics import METRICS, coverage, mase, pinball, score

# The errors are -10, 20, 0 and 40; over the actuals, -0.1, 0.1, 0 and 0.08.
ACTUAL, FORECAST = [100, 200, 400, 500], [110, 180, 400, 460]
MSLE = (log(101 / 111) ** 2 + log(201 / 181) ** 2 + log(501 / 461) ** 2) / 4
BY_HAND = {
    "mape": 7,
    "smape": 100 * (10 / 105 + 20 / 190 + 40 / 480) / 4,
    "wape": 100 * 70 / 1200,
    "mae": 17.5,
    "medae": 15,
    "mme": 40,
    "mse": 525,
    "rmse": sqrt(525),
    "nrmse": sqrt(525) / 400,
    "nmse": 525 / (100_000 / 3),
    "maape": (2 * atan(0.1) + atan(0.08)) / 4,
    "mpe": 2,
    "ae": 12.5,
    "are": 0.07,
    "msle": MSLE,
    "rmsle": sqrt(MSLE),
    "rmspe": 100 * sqrt(0.0264 / 4),
    "rep": 100 * sqrt(2100 / 460_000),
    "std": sqrt((2100 - 4 * 12.5**2) / 3),
    "percent_bias": 100 * 50 / 1200,
    "r2": 1 - 2100 / 100_000,
    "index_of_agreement": 1 - 2100 / (390**2 + 220**2 + 200**2 + 360**2),
    "u1": sqrt(525) / (sqrt(115_000) + sqrt(104_025)),
    "u2": sqrt(525 / 115_000),
    "tracking_signal": 50 / 70,
}


@pytest.mark.parametrize("name", METRICS)
def test_worked_example(name):
    assert getattr(metrics, name)(ACTUAL, FORECAST) == pytest.approx(BY_HAND[name])


def test_points_with_a_gap_are_left_out_and_counted():
    actual = pd.Series([*ACTUAL, None, 7], dtype="Float64")
    scores = score(actual, [*FORECAST, 1, np.inf])
    assert {name: scores[name] for name in BY_HAND} == pytest.approx(BY_HAND)
    assert (scores["points"], scores["missing_points"], scores["mase"]) == (4, 2, None)


def test_mase_is_a_ratio_of_means_and_skips_gaps_without_shifting_the_season():
    history = [10, 20, 14, np.nan, 20, 30]
    assert mase(ACTUAL, FORECAST, history=history, season=2) == pytest.approx(17.5 / 5)
    assert score(ACTUAL, FORECAST, history=history, season=2)["mase"] == pytest.approx(3.5)
    assert mase(ACTUAL, FORECAST, history=[5, 5, 5]) is None
    assert mase(ACTUAL, FORECAST, history=[1, 2], season=7) is None


def test_zero_and_negative_load():
    scores = score([0, -50, 100, 1e-14], [10, -60, 90, 0])
    assert (scores["zero_points"], scores["negative_points"]) == (2, 1)
    assert scores["mape"] == pytest.approx(15)
    assert scores["mpe"] == pytest.approx(15)  # Both forecasts are too low.
    assert scores["wape"] == pytest.approx(20)
    assert scores["msle"] == pytest.approx((log(11) ** 2 + log(101 / 91) ** 2) / 3)
    assert metrics.maape([0, 0], [3, 0]) == pytest.approx(pi / 4)
    assert metrics.smape([0, 0], [3, 0]) == pytest.approx(100)


@pytest.mark.filterwarnings("error")
def test_awkward_load_gives_none_and_never_nan_or_infinity():
    rng = np.random.default_rng(0)
    for size in [0, 1, 2, 3, 5] * 40:
        actual, forecast, history = rng.choice([0, 0, 0.1, -1, 1e200, np.nan], (3, size))
        json.dumps(score(actual, forecast, history=history), allow_nan=False)
    undefined = {name for name, value in score([0.1] * 3, [1, 2, 3]).items() if value is None}
    assert undefined == {"nrmse", "nmse", "r2", "mase"}
    assert score([0, 0], [1, 2])["mape"] is None


def test_pinball_agrees_with_scikit_learn():
    actual, *quantiles = np.random.default_rng(0).normal(size=(3, 50))
    each = [
        reference.mean_pinball_loss(actual, quantile, alpha=level)
        for quantile, level in zip(quantiles, (0.1, 0.8), strict=True)
    ]
    assert pinball(actual, np.transpose(quantiles), [0.1, 0.8]) == pytest.approx(np.mean(each))
    assert pinball([10, 10, np.nan], [8, 14, 0], [0.9]) == pytest.approx((1.8 + 0.4) / 2)
    assert pinball([np.nan], [1], [0.5]) is None


def test_coverage_includes_the_bounds():
    assert coverage([1, 2, 3, 9, np.nan], [1, 0, 0, 0, 0], [5, 2, 5, 5, 5]) == 75
    assert coverage([1], [np.nan], [2]) is None


def test_mismatched_arguments_are_refused():
    with pytest.raises(InputError, match=r"\(2,\).*\(2, 1\)"):
        metrics.mae([1, 2], [[1], [2]])
    with pytest.raises(InputError, match="between 0 and 1"):
        pinball([1], [1], [50])
    with pytest.raises(InputError, match="shape"):
        pinball([1, 2], [[1, 2]], [0.5])
