"""The scores measured so far, kept in scores.json, and the tables made of them."""

import json
import statistics
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import page
from lagwise.atomic import write_file
from peers.runner import PEERS
from scoring import Scores
from suite import Task

Board = dict[str, Scores]
"""By task, then by row. A peer's row is its label, so a new version starts with no scores."""

FILE = Path(__file__).with_name("scores.json")
NOT_RUN = "–"


@dataclass(frozen=True)
class Row:
    key: str
    label: str
    style: str | None = None
    """The format of its figures, if not the task's."""
    averaged: bool = True
    """Whether its mean over tasks of one unit says anything."""


LAGWISE = Row("lagwise", "**Lagwise `auto`**")
ERRORS = (
    Row("last-week", "Same time last week"),
    Row("latest-known", "Latest known load at that time"),
    *(Row(peer.label, peer.label) for peer in PEERS.values()),
    LAGWISE,
    Row("ratio", "Lagwise ÷ best peer", ".3f"),
    Row("coverage", "Coverage of Lagwise's 90% interval, %", ".1f"),
)


def read(path: Path = FILE) -> Board:
    return json.loads(path.read_text(encoding="utf-8"))


def keep(task: str, scores: Scores, *, path: Path = FILE) -> None:
    """Put `scores` into the file, and leave the others as they are."""
    board = read(path)
    board.setdefault(task, {}).update({key: float(f"{v:.6g}") for key, v in scores.items()})
    write_file(path, json.dumps(board, indent=2, sort_keys=True) + "\n")


def _with_ratios(scores: Scores) -> Scores:
    if LAGWISE.key not in scores:
        return scores
    peers = [scores[peer.label] for peer in PEERS.values() if peer.label in scores]
    others = {
        "ratio": scores.get("rival", min(peers, default=None)),
    }
    return scores | {key: scores[LAGWISE.key] / other for key, other in others.items() if other}


def cell(value: float | None, style: str) -> str:
    return NOT_RUN if value is None else format(value, style)


def table(
    corner: str, tasks: Mapping[str, Task], rows: Sequence[Row], board: Board, *, mean: bool = False
) -> str:
    """A column for each task. A row with no score at all is left out, unless it is Lagwise's."""
    columns = [_with_ratios(board.get(name, {})) for name in tasks]
    lines = []
    for row in rows:
        values = [scores.get(row.key) for scores in columns]
        if row.key != LAGWISE.key and all(value is None for value in values):
            continue
        styles = [row.style or task.style for task in tasks.values()]
        line = [row.label, *map(cell, values, styles)]
        if mean:
            average = None if None in values else statistics.fmean(values)
            line.append(cell(average, styles[0]) if row.averaged else "")
        lines.append(line)
    return page.table([corner, *(task.title for task in tasks.values()), *["Mean"] * mean], lines)
