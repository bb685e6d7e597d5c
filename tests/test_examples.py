"""The examples in the docstrings run, and everything public has one.

They start from `load`, eight weeks of made-up load with tomorrow's temperature, which is also in
load.csv. The keywords `quick` make a run on it take a second, and so does lagwise.yaml.
"""

import ast
import doctest
import importlib
import inspect
import os
import pkgutil
import re
from functools import cache
from pathlib import Path

import pandas as pd
import pytest

import lagwise
from support.commands import load_table, write_load
from support.operated import write_config
from support.public import FUNCTIONS
from support.servers import mlflow_template, prefect_server, workspace  # noqa: F401
from support.synthetic import QUICK

ROOT = Path(__file__).parents[1]
MODULES = [
    ".".join(["lagwise", *path.relative_to(base).with_suffix("").parts])
    for base, folder in ((ROOT / "src/lagwise", "."), (ROOT, "flows"), (ROOT, "tasks"))
    for path in sorted((base / folder).rglob("*.py"))
    if ">>> " in path.read_text(encoding="utf-8")
]


def examples(module):
    """By name. Flows are no functions to doctest, so their own are looked up."""
    finder = doctest.DocTestFinder()
    found = finder.find(module)
    for each in vars(module).values():
        if getattr(getattr(each, "fn", None), "__module__", None) == module.__name__:
            found += finder.find(each.fn, f"{module.__name__}.{each.fn.__name__}", module)
    return {test.name: test for test in found if test.examples}


@pytest.mark.parametrize("name", MODULES)
def test_the_examples_run(name, workspace, tmp_path, monkeypatch):  # noqa: F811
    tests = examples(importlib.import_module(name))
    assert tests
    quick = {"timezone": "Europe/Berlin", "temperature": "temperature", "settings": QUICK}
    given = {"lagwise": lagwise, "pd": pd, "os": os, "Path": Path, "quick": quick}
    for number, test in enumerate(tests.values()):
        folder = tmp_path / str(number)
        (folder / "home").mkdir(parents=True)
        (folder / "home/mlflow.db").write_bytes((workspace.root / "mlflow.db").read_bytes())
        monkeypatch.chdir(folder)
        monkeypatch.setenv("LAGWISE_HOME", str(folder / "home"))
        write_load()
        write_config(folder)
        test.globs = given | {"load": load_table()} | test.globs
        assert doctest.DocTestRunner().run(test).failed == 0, test.name


def described(function):
    """The names in the docstring's `Args:`."""
    section = re.search(r"^Args:\n((?: {4}.*\n?)+)", inspect.getdoc(function), re.MULTILINE)
    return {*re.findall(r"\w+", section[1])} if section else set()


@cache
def called():
    """The names of the functions that the examples call."""
    tests = (test for name in MODULES for test in examples(importlib.import_module(name)).values())
    sources = {test.name: "".join(one.source for one in test.examples) for test in tests}
    return {
        name: {
            getattr(node.func, "attr", None) or getattr(node.func, "id", None)
            for node in ast.walk(ast.parse(source))
            if isinstance(node, ast.Call)
        }
        for name, source in sources.items()
    }


@pytest.mark.parametrize("place", FUNCTIONS)
def test_a_public_function_describes_every_argument_and_an_example_that_runs_calls_it(place):
    function = pkgutil.resolve_name(place)
    function, name = getattr(function, "fn", function), re.split("[:.]", place)[-1]
    # The module of the metrics describes these two once for all.
    arguments = {*inspect.signature(function).parameters} - {"self", "actual", "forecast"}
    assert arguments - described(function) == set()

    # The example is its own, or that of a function which it names.
    text = inspect.getdoc(function)
    hosts = {name} if ">>> " in text else {*re.findall(r"(\w+)` has (?:an|the) example", text)}
    assert any(name in calls for own, calls in called().items() if own.split(".")[-1] in hosts)
