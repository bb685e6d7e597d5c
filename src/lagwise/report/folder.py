"""The folder of many series' results: each CSV or JSON file holds all, and each has its page.

Until they are merged, the results wait on disk, so that few are in memory at once.
"""

import shutil
from collections.abc import Collection, Mapping
from pathlib import Path

from lagwise.atomic import atomic_path
from lagwise.report.export import write_files
from lagwise.report.page import SCRIPT, linked_to_plotly, plotly_script, series_path
from lagwise.store.workspace import slug

_PAGE = "page.html"


def set_aside(room: Path, name: str, files: Mapping[str, str], page: str = "") -> None:
    """Keep one series' files and its page in the folder `room`."""
    (folder := room / slug(name)).mkdir(parents=True, exist_ok=True)
    pages = {_PAGE: linked_to_plotly(page)} if page else {}
    for file, text in {**files, **pages}.items():
        (folder / file).write_bytes(text.encode())


def merge(
    room: Path, names: Collection[str], others: Collection[str], files: Mapping[str, str], out: Path
) -> dict[str, str]:
    """Join what was set aside of `names` in `out`, and return the links to their pages.

    `files` are those to write, each with its text in case that no series has it. The `others`
    are series without results.
    """
    links = {n: series_path(n) for n in names if (room / slug(n) / _PAGE).exists()}
    write_files({f"series/{SCRIPT}": plotly_script().decode()} if links else {}, out)
    for file, empty in files.items():
        if parts := [path for name in names if (path := room / slug(name) / file).exists()]:
            _join(parts, out / file)
        else:
            write_files({file: empty}, out)
    for name in {*names, *others}:
        if name in links:
            shutil.copyfile(room / slug(name) / _PAGE, out / links[name])
        else:  # An earlier run's page would pass for this one's.
            (out / series_path(name)).unlink(missing_ok=True)
    return links


def _join(parts: list[Path], path: Path) -> None:
    """The first line of each part is a CSV file's header, or the brace of a JSON object."""
    between, end = (b",\n", b"\n}\n") if path.suffix == ".json" else (b"", b"")
    with atomic_path(path) as scratch, scratch.open("wb") as joined:
        for part in parts:
            text = part.read_bytes().removesuffix(end)
            joined.write(between + text.partition(b"\n")[2] if joined.tell() else text)
        joined.write(end)
