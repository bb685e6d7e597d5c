"""What each stage of `auto` adds to its accuracy. Rewrites its table in docs/accuracy.md.

The errors of `auto` itself are those that accuracy.py and hard.py have put into scores.json.
"""

import argparse
import statistics
import sys
from pathlib import Path
from typing import Any

import page
import scoreboard
from scoring import score_lagwise
from suite import CALM, DAY_AHEAD, SUBSTATIONS

WIDE_POOL = {
    "features.lags": ["1..3D", "4D..7D by 1D", "14D", "364D"],
    "select": [{"method": "mutual-information", "params": {"share": 0.3}}, "relevance"],
}
CHANGES: dict[str, dict[str, Any]] = {
    "Without the search": {"search": "none"},
    "Without the search and selection": {"search": "none", "select": []},
    "Without the search, the steady member alone": {"search": "none", "model.members": ["steady"]},
    "Without the search, a wide pool of lags": {"search": "none", **WIDE_POOL},
}
TASKS = CALM | DAY_AHEAD | SUBSTATIONS
GROUPS = {
    "Calm series": [*CALM],
    "Pandemic year": ["pandemic"],
    "Lockdown": ["lockdown"],
    "Weather forecasts and feeders": ["weather-forecasts", "feeder", "solar-feeder"],
    "Substations": [*SUBSTATIONS],
    "All": [*TASKS],
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of benchmark data")
    folder, board = parser.parse_args().data, scoreboard.read(scoreboard.FILE)

    rows = []
    for label, settings in CHANGES.items():
        ratios = {
            name: score_lagwise(task, folder, settings)["lagwise"] / board[name]["lagwise"]
            for name, task in TASKS.items()
        }
        print(label, ratios, file=sys.stderr)
        means = (statistics.fmean(ratios[name] for name in names) for names in GROUPS.values())
        rows.append([label, *(f"{mean - 1:+.1%}" for mean in means)])
    block = page.table(["Error against `auto`'s", *GROUPS], rows)
    print(block)
    page.rewrite("stages", block)


if __name__ == "__main__":
    main()
