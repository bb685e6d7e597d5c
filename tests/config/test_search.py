import subprocess
import sys

import pytest
from pydantic import ValidationError

from lagwise.config.search import Range, SearchConfig


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"low": 1}, "both low and high"),
        ({"low": 2, "high": 1}, "Swap them"),
        ({"low": 0, "high": 1, "log": True}, "above zero"),
        ({"low": 0.5, "high": 3, "integer": True}, "whole bounds"),
        ({"low": 0, "high": float("inf")}, "finite"),
        ({"low": 1, "choices": [1]}, "not both"),
        ({"choices": []}, "at least 1"),
        ({"low": 1, "hihg": 2}, "Did you mean 'high'"),
    ],
)
def test_a_bad_range_says_what_to_mend(values, message):
    with pytest.raises(ValidationError, match=message):
        Range(**values)


def test_short_forms_and_yaml_exponents():
    config = SearchConfig(space={"C": ["1e-3", 10, 10, "scale"], "gamma": None})
    assert config.space == {"C": Range(choices=[0.001, 10, "scale"])}
    assert SearchConfig(**config.model_dump()) == config


def test_only_a_method_and_a_space_together_search():
    assert SearchConfig(space={"C": [1, 2]}).enabled
    assert not SearchConfig().enabled
    assert not SearchConfig(method=None, space={"C": [1, 2]}).enabled
    with pytest.raises(ValidationError, match="Did you mean 'aho'"):
        SearchConfig(method="ahoo")


def test_reading_the_config_does_not_load_optuna():
    code = "import sys, lagwise.config.search; sys.exit('optuna' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
