from dataclasses import replace

import pytest

from lagwise.jobs.challenge import plan_retrain, with_spec_of
from lagwise.store.migrations.models import retrain_state
from lagwise.store.retrains import RetrainState, RetrainStates
from support.synthetic import make_series, quick_config
from support.trained import FAST, model_until, scaled, without


def plan(until, last=None, *, series=None, settings=None, **options):
    series = without(series or make_series(), "load", until)
    config = quick_config(**FAST | (settings or {}))
    return plan_retrain(series, config, model_until("2021-03-10"), last, **options)


def test_nothing_new_is_skipped_and_tomorrows_weather_is_nothing_new():
    first = plan("2021-03-10")
    assert first.action == "skip"
    shorter = without(make_series(), "temperature", "2021-03-11")
    assert plan("2021-03-10", first.state, series=shorter).action == "skip"


def test_what_an_earlier_release_noted_of_a_retrain_costs_no_search():
    noted = {"seen": "0" * 16, "design": "1" * 16, "searched_until": "2021-03-01T00:00:00+00:00"}
    assert plan("2021-03-11", RetrainState(**noted)).action == "search"
    last = RetrainState(**retrain_state(noted))
    assert plan("2021-03-10", last).action == "skip"
    later = plan("2021-03-11", last)
    assert (later.action, later.state.searched_until) == ("reuse", noted["searched_until"])


def test_a_source_that_is_cut_short_trains_nothing():
    assert plan("2021-03-05", search=True).action == "skip"


def before(factor):
    """The series before a week of it was corrected."""
    return without(scaled(make_series(), factor, "2021-03-01", "2021-03-08"), "load", "2021-03-10")


def test_a_design_that_was_chosen_on_spoilt_load_is_chosen_again_once():
    first = plan("2021-03-10", then=before(1000))
    assert first.action == "search"
    assert plan("2021-03-10", first.state, then=before(1000)).action == "skip"


def test_new_or_revised_load_reuses_the_design_once():
    revised = plan("2021-03-10", then=before(1.02))
    assert (revised.action, revised.corrected) == ("reuse", True)
    first = plan("2021-03-11")
    assert first.action == "reuse"
    assert plan("2021-03-11", first.state).action == "skip"


def test_the_search_comes_round_by_the_data_however_often_it_is_reused():
    settings, last, actions = {"operations__retrain__search_every": "7D"}, None, []
    for day in range(12, 27, 3):
        step = plan(f"2021-03-{day}", last, settings=settings)
        last = step.state
        actions.append(step.action)
    assert actions == ["reuse", "reuse", "search", "reuse", "reuse"]


def test_a_search_on_request_is_not_repeated_on_the_same_data():
    first = plan("2021-03-10", search=True)
    assert first.action == "search"
    assert plan("2021-03-10", first.state, search=True).action == "skip"


def test_new_design_settings_are_searched_once_and_a_new_calendar_is_simply_applied():
    changed = {"features__transform": "none", "calendar__country": "DE"}
    refused = plan("2021-03-10", settings=changed)
    assert refused.action == "search"
    assert plan("2021-03-11", refused.state, settings=changed).action == "reuse"
    config = with_spec_of(model_until("2021-03-10"), quick_config(**changed))
    assert config.features == model_until("2021-03-10").config.features
    assert config.calendar.country == "DE"
    assert plan("2021-03-10", settings={"calendar__country": "DE"}).action == "reuse"


@pytest.mark.parametrize("columns", [["load"], ["load", "temperature", "known:price"]])
def test_other_columns_bring_a_search(columns):
    series = replace(make_series(), frame=make_series().frame.reindex(columns=columns))
    assert plan("2021-03-10", plan("2021-03-10").state, series=series).action == "search"


def test_a_mark_is_kept_and_a_damaged_one_is_forgotten(tmp_path, monkeypatch):
    monkeypatch.setenv("LAGWISE_HOME", str(tmp_path))
    marks, mark = RetrainStates("p"), plan("2021-03-11").state
    marks.write("../a", mark)
    assert marks.read("../a") == mark
    next(marks.folder.glob("*.json")).write_text("{")
    assert marks.read("../a") is None


def test_with_refit_every_a_series_waits_for_its_own_turn_unless_its_load_is_corrected():
    settings = {"operations__retrain__refit_every": "4D"}
    turns = set()
    for name in ("a", "b", "c", "d"):
        series, last, actions = make_series(name=name), None, []
        for day in range(11, 15):
            step = plan(f"2021-03-{day}", last, series=series, settings=settings)
            last = step.state
            actions.append(step.action)
        assert actions == sorted(actions, reverse=True)
        turns.add(actions.index("reuse"))
    assert len(turns) > 1
    rarely = {"operations__retrain__refit_every": "3650D"}
    assert plan("2021-03-11", settings=rarely).action == "skip"
    assert plan("2021-03-11", settings=rarely, then=before(1.02)).action == "reuse"
