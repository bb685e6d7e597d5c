import datetime as dt

import pandas as pd
import pytest

from lagwise.errors import InputError
from lagwise.jobs import replay as module
from lagwise.jobs.arguments import period
from lagwise.jobs.replay import Replay
from lagwise.jobs.series import SeriesJob
from lagwise.pipeline.chain import choose_spec, run_chain
from lagwise.store.forecast_rows import NUMBERS
from lagwise.store.forecasts import ForecastStore
from lagwise.store.history import History, Origin, RevisedSeries
from support.synthetic import make_series, quick_config
from support.trained import FAST, local, scaled

START, END = dt.date(2021, 3, 22), dt.date(2021, 4, 2)
SERIES = make_series(days=90)
FIRST = Origin(arrived=local("2021-01-01"))


def config(**settings):
    return quick_config(**FAST | {"backtest__refit": "4D"} | settings)


def past_in(folder):
    history = History(folder)
    if not history.names():
        history.add(SERIES, FIRST)
    return RevisedSeries(history.read("grid"), history.log("grid"))


def replay_of(folder, start=START, end=END, overwrite=False, **settings):
    dated = config(backtest__test_start=start, backtest__test_end=end, **settings)
    past = past_in(folder)
    return Replay(SeriesJob(past.series, dated), past, ForecastStore(folder), overwrite=overwrite)


def backfill(folder, *, progress=lambda *_: None, **settings):
    replay = replay_of(folder, **settings)
    replay.run(choose_spec(replay.at_start().series, replay.config), replay.due(), progress)
    return replay


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return backfill(tmp_path_factory.mktemp("whole")).stored()


@pytest.mark.parametrize(
    "settings", [{}, {"forecast__issue_time": "10:00", "forecast__delay": "2h"}]
)
def test_a_backfill_gives_the_backtests_numbers(tmp_path, settings):
    dated = config(backtest__test_start=START, backtest__test_end=END, **settings)
    expected = run_chain(SERIES, dated).forecasts
    stored = backfill(tmp_path, **settings).stored()
    pd.testing.assert_frame_equal(stored[NUMBERS], expected[NUMBERS], check_exact=True)
    assert (stored["issued"] == expected["issued"]).all()
    assert (stored["time"] == expected["time"]).all()


def test_it_resumes_with_the_same_numbers_and_fits_only_what_is_left(tmp_path, monkeypatch):
    single = {"model__members": [], "model__feedback": True}
    whole = backfill(tmp_path / "whole", **single).stored()

    def interrupt(stage, done, total):
        if (stage, done) == ("backfill", 2):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        backfill(tmp_path, progress=interrupt, **single)
    fits, fit = [], module.refit
    monkeypatch.setattr(module, "refit", lambda *a, **k: fits.append(1) or fit(*a, **k))
    replay = backfill(tmp_path, **single)
    assert len(fits) == 1
    assert not replay.due()
    pd.testing.assert_frame_equal(replay.stored()[NUMBERS], whole[NUMBERS], check_exact=True)


def test_members_go_on_from_a_part_and_further_quantiles_join_the_stored_ones(tmp_path, whole):
    backfill(tmp_path, end=dt.date(2021, 3, 25))
    stored = backfill(tmp_path, forecast__quantiles=[0.25]).stored()
    pd.testing.assert_frame_equal(stored[NUMBERS], whole[NUMBERS], check_exact=True)
    later = stored["start"] > local("2021-03-25")
    assert stored["q25"].between(stored["q10"], stored["q50"]).equals(later)


def test_a_live_day_is_kept_and_changes_no_other_day(tmp_path, whole):
    live = whole["start"] == local("2021-03-24")
    ForecastStore(tmp_path).put(whole[live].assign(kind="live", model_version="7", forecast=1.0))
    stored = backfill(tmp_path, overwrite=True).stored()
    assert set(stored.loc[live, "forecast"]) == {1.0}
    pd.testing.assert_frame_equal(stored.loc[~live, NUMBERS], whole.loc[~live, NUMBERS])


def test_a_revision_counts_only_from_when_it_arrived(tmp_path, whole):
    history = History(tmp_path)
    history.add(SERIES, FIRST)
    revised = scaled(SERIES, 1.04, "2021-03-15", "2021-03-28")
    history.add(revised, Origin(arrived=local("2021-03-27 12:00")))
    stored = backfill(tmp_path).stored()
    same = ((stored["forecast"] - whole["forecast"]).abs() < 1e-6).groupby(stored["issued"]).all()
    assert same.tolist() == [True] * 6 + [False] * 6


@pytest.mark.parametrize(
    ("start", "end", "message"),
    [
        ("2021-03-22", "2021-03-01", "lies before the start"),
        ("2021-01-10", "2021-01-12", "too short.*later --start"),
        ("2022-01-01", "2022-01-02", "backfill from 2022-01-01 is empty.*earlier --start"),
    ],
)
def test_impossible_dates_get_one_message(tmp_path, start, end, message):
    with pytest.raises(InputError, match=message):
        replay_of(tmp_path, *period(start, end))
