"""Running a flow from the terminal: its servers, and a line that shows how far it is."""

import os
import pkgutil
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

from lagwise.cli.console import err, say
from lagwise.errors import InputError, LagwiseError

LINE_SECONDS = 20
"""Between two lines of progress, where the output goes to a file."""


class Display:
    """A `lagwise.progress.Progress` on standard error: a bar, or now and then a plain line."""

    def __init__(self) -> None:
        self.bar = Progress(
            SpinnerColumn(),
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            TextColumn("{task.fields[count]}", markup=False),
            TimeElapsedColumn(),
            console=err,
            transient=True,
            refresh_per_second=5,
            disable=not err.is_terminal,
        )
        self._stage, self._printed = "start", time.monotonic()
        self._task = self.bar.add_task("starting Prefect and MLflow", total=None, count="")

    def __call__(self, stage: str, done: int, total: int) -> None:
        count = f"{done:,} of {total:,}" if total else ""
        if stage != self._stage:
            self.bar.remove_task(self._task)
            self._stage, self._task = stage, self.bar.add_task(stage, total=None, count="")
        self.bar.update(self._task, completed=done, total=total or None, count=count)
        if total and self.bar.disable and time.monotonic() - self._printed > LINE_SECONDS:
            self._printed = time.monotonic()
            err.print(f"{stage}: {count}")


@contextmanager
def flow_result(place: str, **parameters: Any) -> Iterator[Any]:
    """Run `module:name` of the flows, and give its result. If some series failed, raise after."""
    from lagwise.servers.session import orchestrated

    place = f"lagwise.flows.{place}"
    if "out" in parameters:
        parameters["out"] = checked_folder(parameters["out"])

    def load() -> None:
        from lagwise.tracking.connection import warm_up

        pkgutil.resolve_name(place)
        warm_up()

    display = Display()
    try:
        with display.bar, orchestrated(meanwhile=load), ExitStack() as stack:
            from lagwise.tasks.dashboard import displays

            displays.append(display)
            stack.callback(displays.remove, display)
            result = pkgutil.resolve_name(place)(**parameters)
    except LagwiseError as error:
        if error.result:
            yield error.result
        raise
    yield result


def checked_folder(out: Path | None) -> str | None:
    """Refuse, before the work is done, a folder that cannot take its results."""
    if out is None:
        return None
    folder = out.expanduser().absolute()
    nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"--out {out}: {nearest} is not a folder that you can write to.")
    return str(folder)


def show_places(run_url: str, page: Path | None = None) -> None:
    """Where a flow's results can be looked at."""
    from lagwise.store import services

    say(f"\nReport: {page}" if page else "")
    served = services.running_servers() or services.tracking_uri().startswith("http")
    say(f"MLflow{'' if served else ', once `lagwise up` runs'}: {run_url}")
