"""A script that runs a command, and ends its whole process group once standard input closes.

That happens when the parent dies, even by SIGKILL, so no server is left holding its port. It
imports nothing but the standard library.
"""

import os
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from typing import Any

GRACE_SECONDS = 20


def supervised(command: list[str], **options: Any) -> "subprocess.Popen[bytes]":
    """Start `command` under this script. To stop it, call `communicate`, which closes the input."""
    # In its own session it outlasts a Ctrl-C, and so can record that and stop in its turn.
    script = [sys.executable, "-I", __file__, *command]
    return subprocess.Popen(script, stdin=subprocess.PIPE, start_new_session=True, **options)


def main(command: list[str]) -> int:
    child = subprocess.Popen(command, stdin=subprocess.DEVNULL, start_new_session=True)

    def end_group() -> None:
        if sys.platform == "win32":
            child.kill()
            return
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(child.pid, signal.SIGKILL)

    def watch() -> None:
        while os.read(sys.stdin.fileno(), 1024):
            pass
        child.terminate()
        with suppress(subprocess.TimeoutExpired):
            child.wait(GRACE_SECONDS)
        end_group()

    threading.Thread(target=watch, daemon=True).start()
    status = child.wait()
    end_group()
    return status


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
