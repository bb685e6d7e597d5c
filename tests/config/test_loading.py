import datetime as dt

import pytest

from lagwise.config import load_config
from lagwise.config.layers import parse_setting
from lagwise.config.loading import recipe_names
from lagwise.errors import InputError


def load(tmp_path, text, **overrides):
    path = tmp_path / "lagwise.yaml"
    path.write_text(text)
    return load_config(path, {key.replace("__", "."): value for key, value in overrides.items()})


def test_flags_beat_the_file_and_the_file_beats_the_recipe(tmp_path):
    config = load(tmp_path, "search: {trials: 3}\nseed: 4", seed=5)
    assert (config.seed, config.search.trials, config.search.method) == (5, 3, "tpe")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("serach: {}", "Did you mean 'search'"),
        ("backtest: {refitt: 7D}", "backtest: Unknown key 'refitt'. Did you mean 'refit'"),
        ("backtest: {refit: weekly}", "backtest.refit: 'weekly' is not a length"),
        ("backtest: {test_start: 2020-02-01, test_end: 2020-01-01}", "lies before test_start"),
        ("forecast: {issue_time: 25:00}", "not a time of day"),
        ("seed: 1\nseed: 2", "line 2: not valid YAML: the key 'seed' appears twice"),
        ("a: [", "not valid YAML"),
        ("- 1", "key: value"),
        ("recipe: gmhd", "Did you mean 'gmdh'"),
        ("features: {lags: [0]}", "above zero"),
    ],
)
def test_a_fault_gets_one_message_with_its_key(tmp_path, text, message):
    with pytest.raises(InputError, match=message) as caught:
        load(tmp_path, text)
    assert "\n" not in str(caught.value)


def test_yaml_keeps_norway_times_and_small_numbers(tmp_path):
    text = "calendar: {country: NO}\nforecast:\n  issue_time: 10:00\nmodel: {params: {gamma: 1e-3}}"
    config = load(tmp_path, text)
    assert config.calendar.country == "NO"
    assert config.forecast.issue_time == "10:00"
    assert config.model.params["gamma"] == 0.001


def test_another_model_drops_the_recipes_parameters():
    config = load_config(None, {"model.method": "linear"})
    assert (config.model.params, config.search.space, config.model.feedback) == ({}, {}, False)
    assert load_config(None, {"model.params.C": 3}).search.enabled


def test_paths_in_the_file_are_relative_to_it(tmp_path):
    (tmp_path / "days.csv").write_text("date;name\n2021-05-03;Works outing\n\n2021-12-24\n")
    config = load(tmp_path, "data: {sources: load.csv}\ncalendar: {holidays: days.csv}")
    assert config.data.sources == [str(tmp_path / "load.csv")]
    assert config.calendar.holidays == {
        dt.date(2021, 5, 3): "Works outing",
        dt.date(2021, 12, 24): "holiday",
    }


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("a=3", 3),
        ("a=[1, 2]", [1, 2]),
        ("a=Load: MW", "Load: MW"),
        ("a=x #1", "x #1"),
        ("a=-", "-"),
    ],
)
def test_a_setting_on_the_command_line(text, value):
    assert parse_setting(text) == ("a", value)


@pytest.mark.parametrize("recipe", recipe_names())
def test_a_config_survives_being_written_out(recipe):
    config = load_config(None, {"recipe": recipe})
    assert config.updated({}) == config


def test_a_recipe_extends_one_of_lagwises(tmp_path):
    path = tmp_path / "own.yaml"
    path.write_text("extends: auto\nsearch.trials: 3\nmodel.members: linear\n")
    own, auto = load_config(None, {"recipe": str(path)}), load_config()
    assert (own.search.trials, own.search.space) == (3, auto.search.space)
    assert [one.name for one in own.members] == [*(one.name for one in auto.members), "linear"]
    path.write_text("extends: atuo\n")
    with pytest.raises(InputError, match="extends: Lagwise has no recipe 'atuo'"):
        load_config(None, {"recipe": str(path)})
