from dataclasses import replace

import numpy as np
import pytest

from lagwise.forecasting.daily import Drifting, Steady
from lagwise.models.drifting import SHIFT_ERROR, SlotDays, forecast_days
from lagwise.models.kernels import Basis, PartiallyLinearParams, even_weights
from lagwise.models.pooled import CLIP, RIDGE, WINDOW, pooled_forecasts

DAYS, SETTLED = 300, 150


def slot_days(seed=0):
    random = np.random.default_rng(seed)
    X = random.normal(size=(DAYS, 3))
    y = np.sin(X[:, 0]) + X[:, 1] + np.arange(DAYS) / 200 + random.normal(0, 0.1, DAYS)
    usable, day = random.random(DAYS) > 0.1, np.arange(SETTLED, DAYS)
    queries = X[day]
    queries[::5] += 0.3  # Not their own day's row.
    settled, flags = np.flatnonzero(usable[:SETTLED]), np.zeros(3, dtype=bool)
    noise_factor = random.uniform(1, 4, DAYS)
    return SlotDays(
        X, y, usable, noise_factor, settled, queries, day, day - 1, flags, np.array([200]), 7
    )


def kernel(model, member, days, left, left_day, right, right_day):
    """The formula of the module's docstring, written out."""
    basis, weights = Basis.of(days.X[days.settled], ()), even_weights(3, 0)
    left, right = basis.points(left), basis.points(right)
    apart = np.abs(left_day[:, None] - right_day)
    drifted = model.drift * member.drift * (1 - np.exp(-apart / (7 * model.memory)))
    smooth = np.exp(-((left[:, None] - right) ** 2) @ weights[0])
    linear = (left * weights[1]) @ right.T + SHIFT_ERROR**2 * np.outer(
        left_day >= 200, right_day >= 200
    )
    levels = np.exp(-apart / model.memory) + 0.5 * np.exp(-apart / 1.5)
    levels += member.weekdays * (apart % 7 == 0) * np.exp(-apart / (3 * model.memory))
    noise = (1 + 3 / len(days.settled)) / model.C / member.cost
    gram = (1 - drifted) * smooth + (1 - drifted / 3) * linear + 1 + noise * model.level * levels
    return gram, noise


@pytest.mark.parametrize("member", [Steady.params, Drifting.params], ids=["steady", "drifting"])
def test_one_factor_gives_what_a_refit_for_each_day_gives(member):
    model, days = PartiallyLinearParams(huber=None), slot_days()
    centre, expected = days.y[days.settled].mean(), []
    for query, day, seen in zip(days.queries, days.day, days.seen, strict=True):
        rows = np.flatnonzero(days.usable[:seen])
        gram, noise = kernel(model, member, days, days.X[rows], rows, days.X[rows], rows)
        dual = np.linalg.solve(
            gram + noise * np.diag(days.noise_factor[rows]), days.y[rows] - centre
        )
        across, _ = kernel(model, member, days, query[None], np.array([day]), days.X[rows], rows)
        expected.append(centre + (across @ dual)[0])
    np.testing.assert_allclose(forecast_days(model, member, days), expected, atol=2e-3)


def test_later_rows_change_no_bit_of_a_forecast():
    model, days = PartiallyLinearParams(), slot_days()
    whole = forecast_days(model, Drifting.params, days)
    for at in (1, 107, 149):
        stop, one = days.day[at] + 1, slice(at, at + 1)
        y = np.where(np.arange(stop) < days.seen[at], days.y[:stop], 1e6)
        rows = {"X": days.X[:stop], "y": y, "usable": days.usable[:stop]}
        rows["noise_factor"] = days.noise_factor[:stop]
        asked = {"queries": days.queries[one], "day": days.day[one], "seen": days.seen[one]}
        assert forecast_days(model, Drifting.params, replace(days, **rows, **asked)) == whole[one]


def test_one_wild_day_hardly_moves_the_next_ones():
    days = slot_days()
    wild = replace(days, y=days.y + 50 * (np.arange(DAYS) == np.flatnonzero(days.usable)[200]))

    def moved(huber):
        model = PartiallyLinearParams(huber=huber)
        return np.abs(
            forecast_days(model, Steady.params, wild) - forecast_days(model, Steady.params, days)
        ).max()

    assert moved(1.3) < 0.05 * moved(None)


def test_the_pooled_model_is_a_ridge_regression_with_fading_weights():
    random = np.random.default_rng(0)
    day = np.arange(4 * 200) / 4
    X = random.normal(size=(len(day), 2))
    y = X[:, 0] * day / 100 + random.standard_t(2, len(day))
    settled, seen = np.arange(200), np.array([190.5, 60.0, 150.25, 60.0])
    found = pooled_forecasts(
        X, y, day, settled=settled, bends=(), queries=X[:4], seen=seen, per_day=4, half_life=25
    )
    columns = np.column_stack([Basis.of(X[settled], ()).points(X), np.ones(len(X))])
    clipped = np.clip(y, -CLIP * y[settled].std(), CLIP * y[settled].std())
    for row, now in enumerate(seen):
        worth = 0.5 ** ((now - day) / 25) * ((day < now) & (day >= now - WINDOW))
        gram = (columns.T * worth) @ columns + 4 * RIDGE * np.diag([3, 3, 1])
        expected = columns[row] @ np.linalg.solve(gram, (columns.T * worth) @ clipped)
        assert found[row] == pytest.approx(expected)
