import numpy as np
import pytest
from sklearn.linear_model import LinearRegression

from papers.autoregression import Autoregression, Inputs
from support.planted import planted


@pytest.mark.parametrize("horizon", [1, 7, 20])
def test_each_block_is_forecast_from_what_was_known_at_its_start(horizon):
    values = planted({1: 0.5, 4: 0.3})[0].values
    wave = np.sin(np.arange(len(values)))[:, None]
    inputs = Inputs.of(values, [1, 4], wave)
    rows, period = np.arange(4, 600), np.arange(600, 620)
    matrix, y = inputs.at(rows)
    reference = LinearRegression().fit(np.asarray(matrix), y)
    expected = []
    for now in period:
        if (now - period[0]) % horizon == 0:
            known = list(values[:now])
        known.append(reference.predict([[known[-1], known[-4], wave[now, 0]]])[0])
        expected.append(known[-1])
    model = Autoregression(LinearRegression(), inputs, rows, "standard")
    np.testing.assert_allclose(model.forecast(period, horizon), expected)
