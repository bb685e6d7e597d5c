"""Freeze the forecasts and CPU times of every kind of job, or hold them against frozen ones.

    python benchmarks/reference.py before                     # with the earlier code installed
    python benchmarks/reference.py after --against before

It uses only the command line and the bundled sample, so it runs under any release. With --against
it exits with 1 unless every forecast is the same to six digits.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

SAMPLE = Path(__file__).parents[1] / "data" / "victoria.csv"
RECIPES = ("svr-ffs", "gmdh", "aho-lasso", "plc-svm", "svr-bo")
PLACE = ["--timezone=Australia/Melbourne", "--country=AU-VIC", "--temperature=temperature"]
FLEET = ["--target=feeder_*", "--set=fleet.totals={all: [feeder_*]}", "--set=search.method=none"]
FIRST, TRAINED, LATER = "2014-08-01", "2014-12-01", "2014-12-04"
TOLERANCE = 1e-6


class Jobs:
    """Runs commands in a workspace of its own, and keeps what they forecast in `out`."""

    def __init__(self, folder: Path, out: Path) -> None:
        self.folder, self.out, self.seconds = folder, out, dict[str, float]()

    def export(self, until: str, feeders: int = 0) -> None:
        """The load from `FIRST` to before `until`, and that day's temperature."""
        rows = pd.read_csv(SAMPLE)
        day = rows["time"].str[:10]
        rows = rows.assign(demand_gw=rows["demand_gw"].where(day < until))
        for number in range(feeders):
            noise = np.random.default_rng(number).normal(1, 0.02, len(rows))
            rows[f"feeder_{number}"] = (rows["demand_gw"] * (number + 1) * noise).round(4)
        rows[day.between(FIRST, until)].to_csv(self.folder / "load.csv", index=False)

    def run(self, name: str, *words: str, keep: bool = True) -> None:
        """With `keep`, the command's forecasts.csv becomes a reference."""
        command = [Path(sys.executable).with_name("lagwise"), *words, *["--out", name] * keep]
        environment = os.environ | {"LAGWISE_HOME": str(self.folder / "home")}
        before = os.times()
        subprocess.run(command, cwd=self.folder, env=environment, check=True, capture_output=True)
        self.seconds[name] = sum(os.times()[2:4]) - sum(before[2:4])
        print(f"{name}: {self.seconds[name]:.1f} CPU s", flush=True)
        if keep:
            written = self.folder / name / "forecasts.csv"
            (self.out / f"{name}.csv").write_bytes(written.read_bytes())

    def run_all(self) -> None:
        self.run("demo", "demo", f"--set=backtest.test_start={TRAINED}")
        self.export(TRAINED)
        for recipe in RECIPES:
            own = [f"--recipe={recipe}", f"--name={recipe}", "--test-start=2014-11-24"]
            self.run(recipe, "train", "load.csv", *PLACE, *own)
        self.run("train", "train", "load.csv", *PLACE)
        self.run("forecast", "forecast")
        self.run("backfill", "backfill", "--start=2014-11-20", "--end=2014-11-26")
        self.export(LATER)
        self.run("retrain", "retrain", keep=False)
        self.run("retrained", "forecast")
        self.export(TRAINED, feeders=3)
        self.run("fleet", "train", "load.csv", "--name=fleet", *PLACE, *FLEET)
        self.run("fleet-forecast", "forecast")


def difference(new: Path, old: Path) -> float:
    """The largest relative one between two files' numbers; infinite if their rows differ."""
    key = ["series", "issued", "time"]
    one, other = (pd.read_csv(path, index_col=key).sort_index() for path in (new, old))
    if not one.isna().equals(other.isna()):
        return np.inf
    return float(((one - other).abs() / other.abs()).max(axis=None))


def compare(out: Path, against: Path) -> bool:
    now, then = (json.loads((each / "seconds.json").read_text()) for each in (out, against))
    print("\n| job | largest difference | CPU s | before | ratio |\n|---|--:|--:|--:|--:|")
    found = {path.stem: difference(out / path.name, path) for path in against.glob("*.csv")}
    for name, before in then.items():
        shown = f"{found[name]:.1e}" if name in found else ""
        print(f"| {name} | {shown} | {now[name]:.1f} | {before:.1f} | {now[name] / before:.2f} |")
    return max(found.values()) < TOLERANCE


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("out", type=Path, help="the folder for the forecasts and the times")
    parser.add_argument("--against", type=Path, help="such a folder of an earlier run")
    given = parser.parse_args()
    given.out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        (jobs := Jobs(Path(folder), given.out)).run_all()
    (given.out / "seconds.json").write_text(json.dumps(jobs.seconds, indent=1))
    if given.against and not compare(given.out, given.against):
        sys.exit("The forecasts differ.")


if __name__ == "__main__":
    main()
