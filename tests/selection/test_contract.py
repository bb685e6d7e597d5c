"""What every selector must do."""

import numpy as np
import pandas as pd
import pytest
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

from lagwise.errors import InputError
from lagwise.features.lagmatrix import LagMatrix
from lagwise.models.svr import LeastSquaresSVM
from lagwise.selection import SELECTORS
from lagwise.selection.base import InputSelector
from lagwise.selection.chain import build_chain
from support.planted import chosen, planted, with_covariates

RECOVERING = {
    "correlation": {"share": 0.07},
    "mutual-information": {"share": 0.07},
    "acf": {"count": 2},
    "pacf": {"threshold": 0.2},
    "lasso": {"alpha": 400},
    "gmdh": {"bootstraps": 6, "max_layers": 2, "min_picks": 6},
    "ffs": {"max_inputs": 4, "direction": "largest"},
    "relevance": {"steps": 20},
    "fixed": {"lags": [7, 17]},
}
MATRIX, Y = planted({7: 0.45, 17: 0.45}, rows=900)
every_selector = pytest.mark.parametrize("name", SELECTORS.entries)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize(
    "names", [*([name] for name in SELECTORS.entries), ["pacf", "acf"]], ids=str
)
def test_is_a_scikit_learn_selector(names):
    chain = build_chain(
        [(name, {"steps": 4} if name == "relevance" else {}) for name in names], bootstraps=2
    )
    check_estimator(chain if len(names) > 1 else chain.selectors[0])


@every_selector
def test_recovers_planted_lags(name):
    selector = SELECTORS.build(name, RECOVERING[name]).fit(MATRIX, Y)
    # FFS starts from lag 1, and a lag can stand in for a longer one not yet accounted for.
    if name in ("ffs", "pacf"):
        assert len(selector.order_) == 4
        assert {"lag_7", "lag_17"} < set(chosen(selector))
    elif name == "relevance":  # it turns a weak input down rather than off
        assert set(chosen(selector)[:2]) == {"lag_7", "lag_17"}
    else:
        assert set(chosen(selector)) == {"lag_7", "lag_17"}
    assert selector.scores_.shape == (30,)
    assert isinstance(selector, InputSelector)


@every_selector
def test_a_data_frame_in_a_pipeline_gives_the_same_choice(name):
    matrix = MATRIX.take(np.arange(2, 30))
    frame = pd.DataFrame(np.asarray(matrix), columns=matrix.names)
    pipeline = make_pipeline(SELECTORS.build(name, RECOVERING[name]), LeastSquaresSVM())
    assert pipeline.fit(frame, Y).score(frame, Y) > 0.4
    lazy = SELECTORS.build(name, RECOVERING[name]).fit(matrix, Y)
    np.testing.assert_array_equal(lazy.transform(matrix), pipeline[0].transform(frame))


@every_selector
def test_covariates_are_kept_or_compete(name):
    matrix = with_covariates(MATRIX, noise=np.random.default_rng(1).normal(size=len(Y)))
    selector = SELECTORS.build(name, RECOVERING[name]).fit(matrix, Y)
    competes = name in ("lasso", "ffs", "relevance")
    leading = chosen(selector)[: 3 if name == "relevance" else None]
    assert ("noise" in leading) != competes
    assert np.isnan(selector.scores_[-1]) != competes


@pytest.mark.filterwarnings("error::RuntimeWarning")
@every_selector
def test_a_flat_series_still_gets_an_input(name):
    flat = LagMatrix(np.full(60, 0.1), np.arange(10, 60), np.arange(1, 11))
    assert len(SELECTORS.build(name, {}).fit(flat, np.full(50, 0.1)).order_) >= 1


@every_selector
def test_a_gap_that_a_row_reads_is_refused(name):
    values = MATRIX.values.copy()
    values[3] = np.nan
    with pytest.raises(InputError, match="missing values"):
        SELECTORS.build(name, {}).fit(LagMatrix(values, MATRIX.rows, MATRIX.lags), Y)


@pytest.mark.parametrize("name", ["gmdh", "pacf", "lasso"])
def test_too_many_candidates_are_refused_before_they_are_built(name):
    matrix, y = planted({1: 0.5}, rows=20, lags=5000)
    with pytest.raises(InputError, match="correlation filter before it"):
        SELECTORS.build(name, {}).fit(matrix, y)
