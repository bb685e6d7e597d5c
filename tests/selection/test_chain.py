import numpy as np
import pytest

from lagwise.pipeline.chain import choose_spec
from lagwise.selection.chain import build_chain
from support.planted import chosen, planted
from support.synthetic import make_frame, make_series, quick_config

MATRIX, Y = planted({7: 0.45, 17: 0.45})


@pytest.mark.parametrize("first", ["correlation", "mutual-information"])
def test_a_filter_narrows_the_candidates_for_gmdh(first):
    steps = [(first, {"share": 1 / 3}), ("gmdh", {"max_layers": 1})]
    chain = build_chain(steps, random_state=3).fit(MATRIX, Y)
    assert chain.selectors_[1].n_features_in_ == 10
    assert chain.selectors_[1].random_state == 3
    assert chosen(chain) == chain.diagnostics_["picks"]["input"].tolist() == ["lag_7", "lag_17"]
    assert chain.scores_[[6, 16]].tolist() == [30, 30]


def test_columns_of_a_plain_array_keep_their_lags_down_the_chain():
    chain = build_chain([("fixed", {"lags": [3, 7, 17]}), ("fixed", {"lags": [17]})])
    assert chain.fit(np.asarray(MATRIX), Y).order_.tolist() == [16]


def test_validate_is_asked_about_the_original_columns():
    asked = []

    def validate(columns):
        asked.append(sorted(columns))
        return -len(columns)

    chain = build_chain([("fixed", {"lags": [17, 7]}), ("ffs", {"max_rows": 50})])
    chain.fit(MATRIX, Y, validate=validate)
    assert asked == [[6], [6, 16]]
    assert "latest 50" in chain.notes_[0]


def test_no_step_keeps_every_column():
    assert chosen(build_chain([]).fit(MATRIX, Y)) == MATRIX.names


def test_without_candidate_lags_the_covariates_still_pass_a_filter_untested():
    series = make_series(make_frame(days=60, step="6h"), step="6h")

    def inputs(*select):
        config = quick_config(search__method="none", features__lags=[], select=[*select])
        return choose_spec(series, config).selection.inputs

    assert inputs("correlation") == inputs("fixed") == inputs()
    assert set(inputs("lasso")) < set(inputs())
