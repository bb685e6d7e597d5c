"""Small load files, and the `lagwise` command run on them."""

import contextlib
import io
import sys
from dataclasses import dataclass
from unittest.mock import patch

from lagwise.cli.main import main
from lagwise.store.projects import Project
from support.synthetic import QUICK, make_frame

SETTINGS = QUICK | {
    "data.timezone": "Europe/Berlin",
    "data.temperature": "temperature",
    "backtest.test_start": "2021-02-15",
}
STEP = "6h"
"""Four models a day fit in no time."""
FLAGS = [word for key, value in SETTINGS.items() for word in ("--set", f"{key}={value}")]
LAGWISE = [sys.executable, "-c", "from lagwise.cli.main import main; main()"]


def load_table(**options):
    return make_frame(**{"days": 56, "step": STEP, "tomorrow": True, **options})


def write_load(path="load.csv", **options):
    load_table(**options).to_csv(path)
    return str(path)


def project(source="load.csv", **settings):
    """Write `a__b=1` for the key `a.b`."""
    dotted = {key.replace("__", "."): value for key, value in settings.items()}
    return Project(settings={"data.sources": [source], **SETTINGS, **dotted})


@dataclass
class Ended:
    status: int
    out: str
    err: str


def lagwise(*words):
    """Run the command in this process."""
    out, err = io.StringIO(), io.StringIO()
    with (
        patch.object(sys, "argv", ["lagwise", *map(str, words)]),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        try:
            main()
        except SystemExit as exit:
            return Ended(exit.code, out.getvalue(), err.getvalue())
    raise AssertionError("The command did not exit.")
