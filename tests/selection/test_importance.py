"""The lags' figures, against refits, and on series whose true lags are known."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from lagwise.pipeline.chain import choose_spec
from lagwise.report.lags import ranking_table, ranking_verdict
from lagwise.selection.importance import (
    LAG_RIDGE,
    RIDGE,
    Slot,
    forecasts_without,
    forward_selection,
    ranks,
)
from support.synthetic import make_frame, make_series, quick_config


def test_leaving_a_lag_out_is_a_refit_without_it():
    random = np.random.default_rng(0)
    X = random.normal(size=(90, 7)) @ random.normal(size=(7, 7))
    y, fold = X[:, [0, 2, 5]].sum(axis=1) + random.normal(size=90), np.arange(90) // 30 - 1
    ridge, expected = np.r_[[LAG_RIDGE] * 4, [RIDGE] * 3], np.empty((90, 5))
    for number in (0, 1):
        past, ahead = fold < number, fold == number
        for lag in range(5):
            used = np.arange(7) != (lag if lag < 4 else -1)
            Z = ((X - X[past].mean(axis=0)) / X.std(axis=0))[:, used]
            products = Z[past].T @ Z[past] + np.diag(ridge[used])
            slopes = np.linalg.solve(products, Z[past].T @ y[past])
            expected[ahead, lag] = y[past].mean() + Z[ahead] @ slopes
    slot = Slot(X[:, :4], X[:, 4:], y, np.arange(90) // 7, fold)
    np.testing.assert_allclose(forecasts_without(slot), expected[30:], atol=1e-8)


@pytest.mark.parametrize("seed", range(5))
def test_forward_selection_is_that_by_least_squares(seed):
    random = np.random.default_rng(seed)
    tables = random.normal(size=(2, 2, 60, 7))  # By set of rows, slot, row and column.
    tables[..., -1] += tables[..., 4] + 0.5 * tables[..., 1] + 0.2 * tables[..., 0]

    def error(columns, scored):
        fits = [np.linalg.lstsq(rows[:, columns], rows[:, -1])[0] for rows in tables[0]]
        each = zip(tables[scored], fits, strict=True)
        return sum(np.sum((rows[:, -1] - rows[:, columns] @ fit) ** 2) for rows, fit in each)

    chosen = []
    while left := [column for column in range(6) if column not in chosen]:
        best = min(left, key=lambda column: error([*chosen, column], 0))
        if error([*chosen, best], 1) >= error(chosen, 1):
            break
        chosen.append(best)
    assert forward_selection(*(tables.mT @ tables)) == chosen and chosen[:2] == [4, 1]


def test_lags_share_a_rank_while_chance_could_explain_the_lead():
    noise = np.random.default_rng(0).normal(size=(20, 5))
    rises = noise - noise.mean(axis=0) + [5.1, 10, 5, -1, -9]
    assert ranks(rises).tolist() == [2, 1, 2, 4, 4]


def planted(days=560):
    """Each time of day echoes itself 3 and 5 days later."""
    frame = make_frame(days=days, step="6h", zone="UTC")[["load"]]
    echo = np.zeros(21)
    echo[[0, 12, 20]] = 1, -0.55, -0.3
    frame["load"] = 1000 + lfilter([1], echo, np.random.default_rng(1).normal(0, 40, len(frame)))
    return make_series(frame, step="6h", zone="UTC")


def selection(series, **settings):
    return choose_spec(series, quick_config(search__method="none", **settings)).selection


@pytest.mark.parametrize(
    "settings",
    [
        {"select": ["relevance"]},
        {"model": {"method": "ls-svm", "strategy": "recursive"}, "features__lags": ["1..30"]},
    ],
    ids=["direct", "recursive"],
)
def test_the_true_lags_lead_and_the_others_cannot_be_told_apart(settings):
    chosen = selection(planted(), **settings)
    best, rest = chosen.ranking[:2], chosen.ranking[2:]
    assert best["lag"].tolist() == chosen.lags[:2] == [12, 20]
    assert (best["frequency"] > 0.9).all() and (rest["frequency"] < 0.5).all()
    assert (best["error_rise"] > best["margin"]).all() and (rest["error_rise"] < 0.5).all()
    assert set(chosen.ranking.loc[chosen.ranking["kept"], "lag"]) == set(chosen.lags)
    assert "without lag 12 or 20" in ranking_verdict(chosen.ranking)
    assert "cannot be told apart" in ranking_verdict(chosen.ranking)
    assert [row[0] for row in ranking_table(chosen.ranking).rows[:3]] == ["1", "2", "3="]


def test_the_ranking_knows_neither_the_seed_nor_the_test_period():
    series, other = planted(200), planted(200)
    other.frame.iloc[-100:, 0] *= np.linspace(1, 1.2, 100)
    rankings = [
        selection(one, seed=seed, select=["relevance"]).ranking[["rank", "lag", "error_rise"]]
        for seed, one in enumerate([series, other])
    ]
    pd.testing.assert_frame_equal(*rankings)


def test_of_many_candidates_every_one_is_listed_and_the_kept_are_judged():
    select = [{"method": "fixed", "params": {"lags": [12, 240]}}]
    ranking = selection(planted(), features__lags=["1..250"], select=select).ranking
    assert sorted(ranking["lag"]) == list(range(1, 251)) and ranking["rank"].count() == 200
    assert ranking.loc[ranking["kept"], "rank"].count() == 2


def test_too_short_a_validation_gives_no_figures_and_says_so():
    ranking = selection(planted(60), validation__length="2D").ranking
    assert len(ranking) and ranking["rank"].isna().all()
    assert "too short" in ranking_verdict(ranking)
