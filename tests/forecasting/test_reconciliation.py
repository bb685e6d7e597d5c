import numpy as np
import pandas as pd
import pytest
from scipy.sparse import csr_array

from lagwise.forecasting.history import BaseForecast, ForecastHistory
from lagwise.forecasting.reconciliation import gain, reconcile, shrinkage
from lagwise.series.hierarchy import Hierarchy, Leaf

LEADS, DAYS = 4, 60
FIRST = pd.Timestamp("2021-01-01", tz="UTC")
SIZES = {"a": 100, "b": 60, "tiny": 2}
NETWORK = Hierarchy(
    {"north": ["a", "tiny"], "all": ["north", "b"]},
    {name: Leaf(FIRST, None, size) for name, size in SIZES.items()},
)
SUMS = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1]])
NAMES = [*SIZES, "north", "all"]


def correlated(seed, count=40, leads=LEADS):
    random = np.random.default_rng(seed)
    return random.uniform(-1, 1, (count, leads, 5)) @ random.normal(size=(5, 5))


@pytest.mark.parametrize("seed", range(3))
def test_mint_gives_what_the_formula_with_the_whole_covariance_gives(seed):
    errors = correlated(seed)
    rows = errors.reshape(-1, 5)
    sample = rows.T @ rows / len(rows)
    weight = shrinkage(errors / np.sqrt(sample.diagonal()))
    inverse = np.linalg.inv(weight * np.diag(sample.diagonal()) + (1 - weight) * sample)
    projection = SUMS @ np.linalg.solve(SUMS.T @ inverse @ SUMS, SUMS.T @ inverse)

    constraints = np.c_[-SUMS[3:], np.eye(2)]
    ours = np.eye(5) - gain(errors, csr_array(constraints)) @ constraints
    np.testing.assert_allclose(ours, projection, atol=1e-9)


@pytest.mark.parametrize("leads", [1, 4, 8])
def test_the_shrinkage_is_the_variance_of_the_correlations_over_their_squares(leads):
    errors = correlated(0, leads=leads)
    scaled = errors / np.sqrt(np.square(errors).mean(axis=(0, 1)))
    pairs = [(i, j) for i in range(5) for j in range(5) if i != j]
    products = np.array([(scaled[..., i] * scaled[..., j]).mean(axis=1) for i, j in pairs])
    variance = products.var(axis=1, ddof=1).sum() / len(scaled)
    assert shrinkage(scaled) == pytest.approx(variance / np.square(products.mean(axis=1)).sum())


def forecasts(noise, new=10, **marks):
    """Each series' last `new` forecasts, with errors of this share of its size."""
    random, start = np.random.default_rng(0), LEADS * np.arange(DAYS)
    actual = random.uniform(0.8, 1.2, (DAYS, LEADS, 3)) * list(SIZES.values()) @ SUMS.T
    times = pd.date_range(FIRST, periods=DAYS * LEADS, freq="6h")[-new * LEADS :]
    own = {}
    for number, name in enumerate(NAMES):
        load = actual[..., number]
        made = load + random.normal(0, noise[number] * load.mean(), load.shape)
        values = made[-new:].ravel()
        table = pd.DataFrame({"issued": times.normalize(), "time": times, "forecast": values})
        table = table.assign(actual=load[-new:].ravel(), q05=values - 1, q95=values + number + 1)
        table = table.assign(q10=values, q50=values, q90=values)
        table = table.assign(**{"fallback": "", "warnings": ""} | marks.get(name, {}))
        own[name] = BaseForecast(table, ForecastHistory.of(start, start, made, load))
    return own


def values(result):
    return np.array([result.tables[name]["forecast"] for name in NAMES])


def warned(result):
    return {k: mark for k, table in result.tables.items() if (mark := table["warnings"].iloc[0])}


GOOD_TOTALS, BAD_TOTALS = [0.1, 0.1, 0.1, 0.02, 0.02], [0.01, 0.01, 0.01, 0.2, 0.2]


def test_better_totals_improve_their_members_and_worse_ones_are_left_aside():
    own = forecasts(GOOD_TOTALS)
    result = reconcile(own, NETWORK)
    assert set(result.methods) == {"MinT"}
    np.testing.assert_allclose(values(result), SUMS @ values(result)[:3])
    before, after = own["a"].table, result.tables["a"]
    errors = [(table["actual"] - table["forecast"]).abs().mean() for table in (before, after)]
    assert errors[1] < errors[0] / 2
    np.testing.assert_allclose(result.tables["all"]["q95"] - values(result)[-1], 5)

    own = forecasts(BAD_TOTALS)
    summed = SUMS @ [own[name].table["forecast"] for name in SIZES]
    np.testing.assert_allclose(values(reconcile(own, NETWORK)), summed, rtol=0.005)


def test_totals_that_were_good_and_have_turned_bad_are_reconciled_bottom_up():
    own, earlier = forecasts(BAD_TOTALS), forecasts(GOOD_TOTALS)
    for name, one in own.items():
        one.track.forecast[:25] = earlier[name].track.forecast[:25]
    result = reconcile(own, NETWORK)
    assert set(result.methods) == {"bottom-up"}
    np.testing.assert_allclose(values(result), SUMS @ [own[k].table["forecast"] for k in SIZES])


def test_a_forecast_does_not_depend_on_load_that_came_after_it():
    own = forecasts(GOOD_TOTALS)
    first = values(reconcile(own, NETWORK))[:, :LEADS]
    for one in own.values():
        one.track.actual[-10:] *= 3
    np.testing.assert_array_equal(values(reconcile(own, NETWORK))[:, :LEADS], first)


@pytest.mark.parametrize(
    ("marks", "expected"),
    [
        ({"tiny": {"fallback": "last-week"}}, dict.fromkeys(["north", "all"], "member-fallback")),
        ({"tiny": {"fallback": "borrowed"}}, {}),
        ({"b": {"fallback": "borrowed"}}, {"all": "member-fallback"}),
        ({"tiny": {"warnings": "new-level"}}, {"tiny": "new-level"}),
        ({"b": {"warnings": "new-level"}}, {"b": "new-level", "all": "member-warning"}),
    ],
)
def test_a_marked_member_marks_its_totals_and_keeps_its_own_figures(marks, expected):
    own, [name] = forecasts(GOOD_TOTALS, 1, **marks), marks
    result = reconcile(own, NETWORK)
    assert warned(result) == expected
    np.testing.assert_allclose(result.tables[name]["forecast"], own[name].table["forecast"])
    np.testing.assert_allclose(values(result), SUMS @ values(result)[:3])


def test_a_total_that_lacks_a_member_keeps_its_own_forecast_and_says_so():
    own = forecasts(BAD_TOTALS, 1)
    del own["b"]
    result = reconcile(own, NETWORK)
    assert warned(result) == {"all": "member-missing"}
    assert "'b'" in result.flags["all"][0].text
    assert result.tables["all"]["forecast"].equals(own["all"].table["forecast"])
