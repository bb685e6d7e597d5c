"""What each stage of `auto` adds to its accuracy. Rewrites its table in docs/accuracy.md."""

import argparse
import statistics
import sys
from pathlib import Path
from typing import Any

import lagwise
import page
from protocol import CASES

STAGES: dict[str, dict[str, Any]] = {
    "All candidates, fixed hyperparameters": {
        "select": [],
        "search": "none",
        "model.feedback": False,
    },
    "+ error feedback": {"select": [], "search": "none"},
    "+ selection": {"search": "none"},
    "+ search, which is `auto`": {},
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of benchmark data")
    folder = parser.parse_args().data

    rows, before = [], []
    for label, settings in STAGES.items():
        errors = [
            lagwise.backtest(case.paths(folder), settings=settings, **case.options()).metrics[
                "mape"
            ]
            for case in CASES.values()
        ]
        print(label, errors, file=sys.stderr)
        if before:
            changes = [100 * (now / then - 1) for now, then in zip(errors, before, strict=True)]
            cells = [f"{change:+.1f}%" for change in (*changes, statistics.fmean(changes))]
        else:
            cells = [f"{error:.2f}" for error in (*errors, statistics.fmean(errors))]
        rows.append([label, *cells])
        before = errors
    titles = [case.title for case in CASES.values()]
    block = page.table(["MAPE, and its change at each stage", *titles, "Mean"], rows)
    print(block)
    page.rewrite("stages", block)


if __name__ == "__main__":
    main()
