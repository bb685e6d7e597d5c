"""The `lagwise` command, which leaves in cpu.txt its own CPU seconds from its first stage on.

Its imports vary by more than all that it spends on dozens of series, so they must not count.
"""

import time
from pathlib import Path
from typing import Any
from unittest import mock

from lagwise.cli.main import main
from lagwise.cli.running import Display


def timed() -> None:
    show, began = Display.__call__, list[float]()

    def noting(*given: Any) -> None:
        began[:] = began or [time.process_time()]
        show(*given)

    try:
        with mock.patch.object(Display, "__call__", noting):
            main()
    finally:
        Path("cpu.txt").write_text(str(time.process_time() - sum(began)))


if __name__ == "__main__":
    timed()
