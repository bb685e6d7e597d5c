import numpy as np
import pytest
from sklearn.svm import SVR

from lagwise.cleaning.clean import clean
from lagwise.clock.schedule import Schedule
from lagwise.forecasting.ensemble import fit_ensemble
from lagwise.forecasting.spec import ModelSpec
from support.synthetic import make_frame, make_series, quick_config

FRAME = make_frame(days=60, step="3h") / [1000, 10]
LOAD, WEATHER = FRAME["load"].to_numpy(), FRAME["temperature"].to_numpy()
PARAMS = {"C": 3.0, "epsilon": 0.01, "gamma": 0.5, "tol": 1e-7}
DAY, START = 8, 400


def forecast(inputs, **settings):
    plain = {
        "features__transform": "none",
        "features__scaling": "none",
        "features__relative": False,
    }
    config = quick_config(model__method="eps-svr", model__params=PARAMS, **plain, **settings)
    aligned = clean(make_series(FRAME, step="3h"), config).aligned
    origin = Schedule(config.forecast, aligned.grid).between(START, START + 1)
    model = fit_ensemble(ModelSpec(config, inputs), aligned, int(origin.cutoff[0]), START)
    [made] = model.forecasts(model.view(aligned, origin))
    return made.values[0]


def svr(rows, lags):
    X = np.column_stack([*(LOAD[rows - lag] for lag in lags), WEATHER[rows]])
    return SVR(**PARAMS).fit(X, LOAD[rows])


@pytest.mark.parametrize(("window", "first"), [(None, 16), ("20D", START - 160)])
def test_direct_is_one_model_per_slot(window, first):
    expected = [
        svr(np.arange(first + t % DAY, START, DAY), [8, 16]).predict(
            [[LOAD[t - 8], LOAD[t - 16], WEATHER[t]]]
        )[0]
        for t in range(START, START + DAY)
    ]
    found = forecast(("lag_16", "temperature", "lag_8"), backtest__window=window)
    np.testing.assert_allclose(found, expected, atol=1e-4)


@pytest.mark.parametrize("per_weekday", [False, True])
@pytest.mark.parametrize(("issue_time", "cutoff"), [("00:00", START), ("09:00", START - 5)])
def test_recursive_feeds_its_forecasts_back(per_weekday, issue_time, cutoff):
    rows, path = np.arange(8, cutoff), list(LOAD[:cutoff])
    for t in range(cutoff, START + 2 * DAY):
        own = rows[(rows // DAY % 7 == t // DAY % 7) | (not per_weekday)]
        path.append(svr(own, [2, 8]).predict([[path[-2], path[-8], WEATHER[t]]])[0])
    found = forecast(
        ("lag_2", "lag_8", "temperature"),
        model__strategy="recursive",
        model__per_weekday=per_weekday,
        forecast__issue_time=issue_time,
        forecast__horizon="2D",
    )
    np.testing.assert_allclose(found, path[START:], atol=1e-4)
