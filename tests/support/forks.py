"""The `lagwise` command in a real process of its own, which a test can kill, starve or race.

Importing takes most of a command's time, so one process imports, and each command is its fork.
"""

import multiprocessing
import os
import signal
import sys
import tempfile
from pathlib import Path

import pandas as pd
import pytest

from support.commands import Ended

_PRELOADED = [
    "lagwise.cli.main",
    "lagwise.flows.backfill",
    "lagwise.flows.retrain",
    "lagwise.flows.training",
    "lagwise.models.partially_linear",
    "lagwise.search.study",
    "lagwise.selection.chain",
    "lagwise.tracking.pyfunc",
    "mlflow.store.model_registry.sqlalchemy_store",
    "mlflow.store.tracking.sqlalchemy_store",
    "support.forks",
]
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="forks with many libraries loaded")


def fork(function, *arguments):
    """Start `function` with this process's environment and working directory."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(_PRELOADED)
    process = context.Process(target=_enter, args=(dict(os.environ), function, arguments))
    process.daemon = True
    process.start()
    return process


class Command:
    """Under way from its making. Its process first calls `before`."""

    def __init__(self, *words, before=None):
        self._folder = tempfile.TemporaryDirectory()
        self._streams = [Path(self._folder.name, name) for name in ("out", "err")]
        for stream in self._streams:
            stream.touch()
        self.process = fork(_run, words, self._streams, before)

    @property
    def err(self):
        return self._streams[1].read_text()

    def wait(self):
        self.process.join(600)
        assert self.process.exitcode is not None, f"The command hangs. {self.err}"
        with self._folder:
            return Ended(self.process.exitcode, *(stream.read_text() for stream in self._streams))


def die_at(place, count, seconds):
    """SIGKILL this process, `seconds` of its CPU time after its `count`th write to `place`.

    `place` is part of a path in the workspace. Unlike a moment on the clock, this one does not move
    with the machine's load.
    """

    def die(*_):
        os.kill(os.getpid(), signal.SIGKILL)

    def watch(event, arguments):
        nonlocal count
        writes = event == "os.rename" or (event == "open" and arguments[2] & os.O_ACCMODE)
        if writes and place in str(arguments[0]).partition(os.environ["LAGWISE_HOME"])[2]:
            count -= 1
            if count == 0:
                signal.setitimer(signal.ITIMER_PROF, seconds) if seconds else die()

    signal.signal(signal.SIGPROF, die)
    sys.addaudithook(watch)


def die_then(now, place):
    """SIGKILL this process at its first write to `place`. Until then its clock shows `now`."""
    pd.Timestamp.now = lambda tz=None: now.tz_convert(tz)
    die_at(place, 1, 0)


def limit_files(size):
    """No file of this process can grow beyond `size` bytes."""
    import resource

    resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))


def _enter(environment, function, arguments):
    os.environ.clear()
    os.environ.update(environment)
    function(*arguments)


def _run(words, streams, before):
    from lagwise.cli.main import main

    for number, stream in enumerate(streams, 1):
        os.dup2(os.open(stream, os.O_WRONLY | os.O_APPEND), number)
    if before:
        before()
    sys.argv = ["lagwise", *words]
    main()
