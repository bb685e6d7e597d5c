"""Values printed in the papers, on the papers' own series."""

import numpy as np
import pandas as pd
import pytest

from lagwise.features.lagmatrix import LagMatrix
from lagwise.models.svr import PLCSVM
from lagwise.selection.filters import CorrelationFilter
from papers import sources


@pytest.mark.parametrize("month", ["2014-04", "2014-07", "2014-11"])
def test_the_korean_correlation_set(real_data, month):
    load = sources.korea(real_data)
    rows = sources.korean_rows(load.index, pd.Timestamp(month))
    matrix = LagMatrix(load, rows, sources.WEEK_OF_LAGS)
    selector = CorrelationFilter().fit(matrix, load.iloc[rows])
    assert sorted(matrix.lags[selector.order_]) == [1, 2, 166, 167, 168]


@pytest.mark.parametrize(
    ("lags", "components", "loadings"),
    [
        (18, 4, [0.2298, 0.2321, 0.2343]),
        (24, 5, [0.1974, 0.1983, 0.1994]),
        (30, 5, [0.1751, 0.1763, 0.1776]),
    ],
)
def test_plc_svm_components_and_loadings(real_data, lags, components, loadings):
    values = sources.us_power_sector(real_data).to_numpy()
    rows = lags + np.arange(int(0.9 * (len(values) - lags)))
    values = values / values[rows].max()
    model = PLCSVM().fit(np.asarray(LagMatrix(values, rows, np.arange(1, lags + 1))), values[rows])
    assert len(model.beta_) == components
    assert model.loadings_[0, :3] == pytest.approx(loadings, abs=5e-5)
