"""Tests of an extra skip where it is not installed; in CI they fail instead."""

import os

import pytest

from lagwise.errors import InputError


def build(table, name, params=None, **offered):
    try:
        table.load(name)
    except InputError as missing:
        if os.environ.get("CI") != "true":
            pytest.skip(str(missing))
        raise
    return table.build(name, params or {}, **offered)
