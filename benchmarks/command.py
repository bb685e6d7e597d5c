"""The command line that accuracy.py and hard.py share."""

import argparse
import shutil
import sys
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

import page
import scoreboard
import scoring
from lagwise.config.layers import parse_setting
from lagwise.errors import InputError
from peers.runner import PEERS
from suite import Task

FORECASTERS = ("naive", "lagwise", *PEERS)
KEEPING = """Each score goes into benchmarks/scores.json, and the tables in docs/accuracy.md are
rewritten from that file, so a run may cover any part of them. With --trial or --set the scores are
only printed."""


def _arguments(description: str, tasks: Mapping[str, Task]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description, epilog=KEEPING)
    parser.add_argument("data", type=Path, help="the folder of benchmark data")
    parser.add_argument("--tasks", "--series", nargs="+", choices=tasks, default=list(tasks))
    parser.add_argument("--only", nargs="+", choices=FORECASTERS, default=FORECASTERS)
    parser.add_argument(
        "--set", action="append", default=[], metavar="KEY=VALUE", help="a setting for Lagwise"
    )
    parser.add_argument(
        "--trial",
        type=int,
        nargs="?",
        const=0,
        metavar="DAYS",
        help="test on the last DAYS before each test period (default: as many as it has)",
    )
    parser.add_argument(
        "--python312",
        metavar="PATH",
        default=shutil.which("python3.12"),
        help="the Python 3.12 that OpenSTEF needs (default: python3.12 on the PATH)",
    )
    return parser.parse_args()


def _scores(task: Task, args: argparse.Namespace) -> Iterator[scoring.Scores]:
    for name in args.only:
        if name == "naive":
            yield scoring.score_naive(task, args.data)
        elif name == "lagwise":
            yield scoring.score_lagwise(task, args.data, dict(map(parse_setting, args.set)))
        else:
            yield scoring.score_peer(task, args.data, PEERS[name], python312=args.python312)


def main(
    description: str,
    tasks: Mapping[str, Task],
    blocks: Callable[[scoreboard.Board], Mapping[str, str]],
) -> None:
    """Score what the command line asks for. `blocks` gives the tables by their markers' names."""
    args = _arguments(description, tasks)
    keeping = args.trial is None and not args.set
    try:
        for name in args.tasks:
            task = tasks[name] if args.trial is None else tasks[name].trial(args.trial)
            for scores in filter(None, _scores(task, args)):
                figures = "; ".join(f"{key} {value:.6g}" for key, value in scores.items())
                print(f"{name}, {task.measure}: {figures}", flush=True)
                if keeping:
                    scoreboard.keep(name, scores, path=scoreboard.FILE)
    except InputError as error:
        sys.exit(str(error))
    if keeping:
        for marker, block in blocks(scoreboard.read(scoreboard.FILE)).items():
            print(f"\n{block}")
            page.rewrite(marker, block, page=page.PAGE)
