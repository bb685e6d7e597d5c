import subprocess
import sys

import pytest
from pydantic import ValidationError

from lagwise.config import load_config
from lagwise.config.search import Range, SearchConfig, StructureConfig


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


@pytest.mark.parametrize(
    ("structure", "message"),
    [
        ({"offset": {"low": -30, "high": 3}}, "from -23 to 23, not -30"),
        ({"smoothing": [-1, 2]}, "from 0 to 23"),
        ({"offset": ["soon"]}, "not 'soon'"),
        ({"ofset": [1]}, "Did you mean 'offset'"),
    ],
)
def test_a_bad_structure_says_what_to_mend(structure, message):
    with pytest.raises(ValidationError, match=message):
        SearchConfig(structure=structure)


def test_what_is_set_over_a_recipe_is_not_searched():
    def structure(**settings):
        return load_config(None, settings).search.structure

    usual = structure()
    assert usual.transform == ["log", "none"]
    assert structure(recipe="pretrained") == usual
    assert structure(**{"features.transform": "log"}) == usual.model_copy(update={"transform": []})
    assert structure(**{"model.members": ["pooled"]}) == usual.model_copy(update={"members": []})
    assert structure(**{"search.structure.offset": [0, 1]}).offset == Range(choices=[0, 1])
    assert structure(model="ls-svm") == structure(**{"search.structure": {}}) == StructureConfig()


def test_reading_the_config_does_not_load_optuna():
    code = "import sys, lagwise.config.search; sys.exit('optuna' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
