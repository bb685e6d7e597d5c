"""Score the recipe `pretrained` against `auto` and against Chronos-2 alone.

In a long test, all three issue a forecast on every fifth day only. Each figure is measured afresh.
"""

import argparse
import os
import statistics
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import page
import scoring
from hard_cases import building
from peers.runner import PEERS, Job
from suite import CALM, SUBSTATIONS, Task

HEADER = [
    "", "MAE, Chronos-2 ÷ `auto`", "MAE, `pretrained` ÷ `auto`", "MAE, `pretrained` ÷ the better",
    "Pinball, `pretrained` ÷ the better", "Time, `pretrained` ÷ both",
]  # fmt: skip


def building_task(name: str) -> Task:
    return Task(title=name, cases=(building(name),), measure="MAE")


# Every third of the file's 24.
BUILDINGS = {n: building_task(n) for n in ("b0", "b8", "b16", "b26", "b34", "b49", "b61", "b91")}
GROUPS = {"Substations": SUBSTATIONS, "Buildings": BUILDINGS, "Calm series": CALM}
TASKS = SUBSTATIONS | BUILDINGS | CALM


def thinned(task: Task, every: int) -> Task:
    """Scored by its MAE; if it is long, on one day in `every`."""
    [case] = task.cases
    case = replace(case, every=every) if case.test_days > scoring.LONG else case
    return replace(task, cases=(case,), measure="MAE")


def measure(task: Task, folder: Path) -> dict[str, scoring.Scores]:
    """The `mae`, `pinball`, `coverage` and wall `seconds` of each of the three."""
    [case], found = task.cases, {}
    measured = case.read(folder)
    job = Job.of(PEERS["chronos-2"], "default", case, measured)
    seconds, made = job.run()["wall"], job.forecasts()
    mae = scoring.error(task, case, measured, made["forecast"])
    found["chronos-2"] = {"mae": mae, "seconds": seconds}
    found["chronos-2"] |= scoring.band_scores(task, case, measured, made)
    for recipe in ("auto", "pretrained"):
        began, scores = time.perf_counter(), scoring.score_lagwise(task, folder, {"recipe": recipe})
        found[recipe] = {"mae": scores.pop("lagwise"), "seconds": time.perf_counter() - began}
        found[recipe] |= scores
    return found


def ratios(found: dict[str, scoring.Scores]) -> list[float]:
    """The figures under `HEADER`."""
    alone, auto, both = (found[name] for name in ("chronos-2", "auto", "pretrained"))
    return [
        alone["mae"] / auto["mae"],
        both["mae"] / auto["mae"],
        *(both[key] / min(auto[key], alone[key]) for key in ("mae", "pinball")),
        both["seconds"] / (auto["seconds"] + alone["seconds"]),
    ]


def table(by_task: dict[str, list[float]]) -> str:
    """A row for each group with the mean of its tasks, which it names unless it has them all."""
    rows = []
    for title, tasks in GROUPS.items():
        if names := [name for name in tasks if name in by_task]:
            means = map(statistics.fmean, zip(*(by_task[name] for name in names), strict=True))
            which = f"all {len(names)}" if len(names) == len(tasks) else ", ".join(names)
            rows.append([f"{title}: {which}", *map("{:.3f}".format, means)])
    return page.table(HEADER, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of benchmark data")
    parser.add_argument("--tasks", nargs="+", choices=TASKS, default=list(TASKS))
    parser.add_argument("--every", type=int, default=5, help="in place of 5; then it only prints")
    parser.add_argument(
        "--trial", type=int, metavar="DAYS", help="test on the last DAYS before each test period"
    )
    args, by_task = parser.parse_args(), {}
    for name in args.tasks:
        task = thinned(TASKS[name].trial(args.trial) if args.trial else TASKS[name], args.every)
        found = measure(task, args.data)
        for who, scores in found.items():
            figures = "; ".join(f"{key} {value:.6g}" for key, value in scores.items())
            print(f"{name}, {who}: {figures}", flush=True)
        by_task[name] = ratios(found)
    print(f"\n{table(by_task)}")
    if not args.trial and args.every == 5:
        page.rewrite("pretrained", table(by_task))


if __name__ == "__main__":
    # Forecasts that an earlier run has left in the cache would take no time.
    with tempfile.TemporaryDirectory() as os.environ["HF_ASSETS_CACHE"]:
        main()
