import numpy as np
import pandas as pd
import pytest

from lagwise.errors import InputError
from lagwise.evaluation.leaderboard import leaderboard
from lagwise.evaluation.significance import diebold_mariano

ZONE = "Europe/Helsinki"


def backtest(noise, *, seed=0, start="2021-03-15", days=28, series="load"):
    """Hourly day-ahead forecasts; the default period holds a day of 23 hours."""
    end = pd.Timestamp(start) + pd.Timedelta(days=days)
    times = pd.date_range(start, end, freq="h", tz=ZONE, inclusive="left")
    errors = noise * np.random.default_rng(seed).normal(size=len(times))
    return pd.DataFrame(
        {
            "series": series,
            "issued": times.normalize(),
            "time": times,
            "forecast": 100 + errors,
            "actual": 100.0,
        }
    )


def daily_mae(frame):
    return (frame.actual - frame.forecast).abs().groupby(frame.time.dt.date).mean()


def test_entries_are_ranked_and_tested_against_the_leader_on_local_days():
    good, bad = backtest(1), backtest(3, seed=1)
    board = leaderboard({"bad": bad, "good": good}, {"bad": 2.0, "good": 5.0}, {}, ZONE)

    assert board["name"].tolist() == ["good", "bad"]
    assert board["rank"].tolist() == [1, 2]
    assert board["seconds"].tolist() == [5.0, 2.0]
    assert board["points"].tolist() == [28 * 24 - 1] * 2
    assert board["mae"][1] == pytest.approx((bad.forecast - 100).abs().mean())
    assert np.isnan(board["dm_p_value"][0])
    expected = diebold_mariano(daily_mae(bad), daily_mae(good))
    assert board["dm_statistic"][1] == pytest.approx(expected.statistic)
    assert board["dm_p_value"][1] < 0.001


def test_an_entry_cannot_win_by_leaving_out_hard_points():
    full = backtest(1)
    picky = full.assign(forecast=full.forecast.where((full.forecast - 100).abs() < 1))
    board = leaderboard({"full": full, "picky": picky}, {}, {}, ZONE)
    assert board["mae"][0] == board["mae"][1]
    assert board["points"][0] == picky.forecast.count()
    assert board["rank"].tolist() == [1, 1]


def test_rows_match_by_series_and_instant_whatever_their_order_and_zone():
    one = pd.concat([backtest(1), backtest(2, seed=3, series="other")])
    other = one[::-1].assign(time=lambda frame: frame.time.dt.tz_convert("UTC"))
    board = leaderboard({"a": one, "b": other}, {}, {}, ZONE)
    assert board["points"].tolist() == [len(one)] * 2


def test_failed_and_empty_entries_come_last_and_sink_nothing():
    entries = {"empty": backtest(1).assign(forecast=np.nan), "fine": backtest(1)}
    board = leaderboard(entries, {"broken": 0.5}, {"broken": "no lightgbm"}, ZONE)
    assert board["name"].tolist() == ["fine", "broken", "empty"]
    assert board["rank"].isna().tolist() == [False, True, True]
    assert board["error"].isna().tolist() == [True, False, False]
    assert (board["error"][1], board["seconds"][1]) == ("no lightgbm", 0.5)


def test_a_board_of_failures_has_the_same_columns():
    whole = leaderboard({"fine": backtest(1)}, {}, {}, ZONE)
    assert leaderboard({}, {}, {"a": "why"}, ZONE).dtypes.equals(whole.dtypes)
    assert leaderboard({}, {}, {}, ZONE).empty


def test_zero_load_still_ranks():
    entries = {name: backtest(noise).assign(actual=0.0) for name, noise in [("a", 1), ("b", 2)]}
    board = leaderboard(entries, {}, {}, ZONE)
    assert board["mape"].isna().all()
    assert board["rank"].tolist() == [1, 2]


def test_one_long_forecast_is_not_many_independent_days():
    entries = {str(n): backtest(n, seed=n).assign(issued=lambda f: f.time[0]) for n in (1, 2)}
    assert leaderboard(entries, {}, {}, ZONE)["dm_p_value"].isna().all()


def test_entries_without_a_common_point_are_refused():
    with pytest.raises(InputError, match="share no forecast"):
        leaderboard({"a": backtest(1), "b": backtest(1, start="2022-01-01")}, {}, {}, ZONE)
