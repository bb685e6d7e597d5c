"""`svr-ffs`, `gmdh` and `plc-svm` run by name, at any step."""

import pytest

from lagwise.config.loading import load_config
from lagwise.pipeline.chain import run_chain
from support.monthly import make_monthly
from support.synthetic import make_frame, make_series

RECIPES = ["svr-ffs", "gmdh", "plc-svm"]


def run(recipe, series, refit):
    settings = {"search.trials": 2, "calendar.country": "DE", "backtest.refit": refit}
    return run_chain(series, load_config(None, {"recipe": recipe, **settings}))


@pytest.mark.parametrize("recipe", RECIPES)
def test_within_the_day_each_beats_yesterday(recipe):
    result = run(recipe, make_series(step="4h", days=112), "56D")
    assert result.metrics["mae"] < result.metrics["baselines"]["yesterday"]["mae"]
    tables = {"svr-ffs": ["error_by_inputs"], "gmdh": ["picks"], "plc-svm": []}
    assert list(result.selection.diagnostics) == tables[recipe]


@pytest.mark.parametrize("recipe", RECIPES)
@pytest.mark.parametrize("step", ["daily", "monthly"])
def test_longer_steps_without_temperature(recipe, step):
    if step == "daily":
        result = run(
            recipe, make_series(make_frame(step="1D", days=300)[["load"]], step="1D"), "48"
        )
    else:
        result = run(recipe, make_monthly(), "1")
    assert result.metrics["mape"] < 8
