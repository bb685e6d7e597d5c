"""A quicker start for the commands."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def quick_imports(module: str) -> Iterator[None]:
    """Keep the garbage collector from walking modules, which takes a fifth of their import.

    It does nothing once `module` is loaded.
    """
    if module in sys.modules or not gc.isenabled():
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
