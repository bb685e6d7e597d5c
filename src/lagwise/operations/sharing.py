"""Sharing quick jobs between this process and helpers, without Prefect."""

import multiprocessing
from collections.abc import Callable, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import TypeVar

from threadpoolctl import threadpool_limits

Result = TypeVar("Result")


def share(work: Callable[[str], Result], names: Sequence[str], processes: int) -> list[Result]:
    """`work(name)` for each name. What a helper does not hand back is done here instead.

    So `work` must be safe to do twice. It is pickled before its first use.
    """
    if processes < 2:
        return [work(name) for name in names]
    context, helpers = multiprocessing.get_context("spawn"), []
    for first in range(1, processes):
        with suppress(OSError):
            receiver, sender = context.Pipe(duplex=False)
            arguments = (work, names[first::processes], sender)
            helper = context.Process(target=_help, args=arguments, daemon=True)
            with sender:
                helper.start()
            helpers.append((helper, receiver))
    done = _do(work, names[::processes])
    for helper, receiver in helpers:
        with receiver, suppress(EOFError, OSError):
            done |= receiver.recv()
        helper.join()
    return [done[name] if name in done else work(name) for name in names]


def _do(work: Callable[[str], Result], names: Sequence[str]) -> dict[str, Result]:
    with threadpool_limits(1):
        return {name: work(name) for name in names}


def _help(work: Callable[[str], object], names: Sequence[str], sender: Connection) -> None:
    with suppress(BrokenPipeError, KeyboardInterrupt):
        sender.send(_do(work, names))
