"""The tests of a method from an extra bear the mark `extra`, and skip where it is missing."""

import importlib.util
import os

import pytest

PACKAGES = {name: name for name in ("lightgbm", "xgboost", "catboost", "tbats")}
PACKAGES |= dict.fromkeys(("rnn", "lstm", "gru"), "torch") | {"chronos-2": "chronos"}


def needs(name):
    """The marks for a test of the method `name`. With `LAGWISE_EXTRAS=all` it never skips."""
    if name not in PACKAGES:
        return []
    package = PACKAGES[name]
    missing = not importlib.util.find_spec(package) and os.environ.get("LAGWISE_EXTRAS") != "all"
    return [pytest.mark.extra, pytest.mark.skipif(missing, reason=f"{package} is not installed")]


def every(names):
    return pytest.mark.parametrize("name", [pytest.param(n, marks=needs(n)) for n in names])


def needing(name):
    """The same marks, as a decorator."""
    extra, skip = needs(name)
    return lambda test: extra(skip(test))
