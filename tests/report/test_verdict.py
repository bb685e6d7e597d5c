import numpy as np
import pytest

from lagwise.report.files import pack
from lagwise.report.run_view import RunView, judge
from support.pages import Page, odd_run, rescored


def with_errors(model, naive):
    """Forecasts that are off by these shares of the load; yesterday's is always far off."""
    actual = odd_run().evaluation.details["actual"]
    noise = np.random.default_rng(0).uniform(0.99, 1.01, (2, len(actual)))
    columns = {"forecast": model * noise[0], "last_week": naive * noise[1], "yesterday": 0.5}
    return rescored(odd_run(), **{name: actual * (1 + off) for name, off in columns.items()})


@pytest.mark.parametrize(
    ("model", "naive", "outcome", "says"),
    [
        (0.01, 0.04, "better", "beat the best naive forecast, with 75% less error"),
        (0.06, 0.04, "worse", "lost to a naive forecast, with 50% more error"),
        (0.0, 0.0, "unclear", "no better than a naive forecast"),
        (0.01, 0.0, "worse", "A naive forecast was exact"),
    ],
)
def test_the_verdict_is_against_the_best_baseline(model, naive, outcome, says):
    verdict = judge(RunView(with_errors(model, naive)))
    assert verdict.outcome == outcome
    assert says in verdict.headline
    assert "“same time last week”" in verdict.reasons


def test_a_lead_from_a_few_lucky_days_is_not_called_a_win():
    days = odd_run().evaluation.details["time"].dt.day.to_numpy()
    verdict = judge(RunView(with_errors(np.where(days % 7 < 3, 0.075, 0.005), 0.04)))
    assert verdict.gain > 5
    assert verdict.outcome == "unclear"
    assert "may be chance" in verdict.headline


@pytest.mark.parametrize(
    ("change", "says"),
    [
        (lambda load: load - 1050, "MAPE is meaningless here, because the load crosses zero"),
        (lambda load: (load - 1000).clip(lower=0), "because the load is zero at times"),
        (lambda load: load * 0, "MAPE is undefined"),
    ],
)
def test_mae_leads_where_percentages_mislead(change, says):
    details = odd_run().evaluation.details
    names = ("actual", "cleaned", "forecast", "yesterday", "last_week")
    files = pack(rescored(odd_run(), **{name: change(details[name]) for name in names}))
    text = Page(files.page).text
    assert says in text
    assert "MAE, lower is better" in text
    assert text.count("MAPE") == 1
    assert files.summary["mape"] is None
