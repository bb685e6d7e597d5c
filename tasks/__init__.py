"""The stages as Prefect tasks."""

from functools import partial
from typing import TYPE_CHECKING

from prefect import task

__all__ = ["task"]

if not TYPE_CHECKING:
    # Or Prefect would pickle and hash all inputs of each task, for a cache key that nothing uses.
    # `cache.py` gives the slow stages their own.
    task = partial(task, persist_result=False)
