"""Tests of an extra skip where it is not installed; in CI they fail instead."""

from lagwise.errors import InputError
from support.needs import require


def build(table, name, params=None, **offered):
    try:
        table.load(name)
    except InputError as missing:
        require(False, str(missing))
    return table.build(name, params or {}, **offered)
