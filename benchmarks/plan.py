"""How good and how quick `lagwise plan` is.

    python benchmarks/plan.py DATA [--parts month peaks speed] [--develop]

The test years begin with 2010. `--develop` scores the years that the method was developed on.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import lagwise
from lagwise.quantiles import quantile_levels
from protocol import CASES

PERCENTILES = quantile_levels(np.arange(1, 100) / 100)
STATIONS = [f"w{number}" for number in range(1, 26)]
GEFCOM = {"target": "load", "timezone": "UTC", "stamp": "start", "country": "US"}
NEW_ENGLAND = {"timezone": "America/New_York", "country": "US", "temperature": "temperature"}


def gefcom(folder: Path) -> pd.DataFrame:
    """GEFCom2014's load track (Hong et al. 2016): weather from 2001, load from 2005."""
    return pd.read_csv(folder / "hard/gefcom2014_l_2001-2010.csv.gz", index_col=0, parse_dates=[0])


def month_ahead(folder: Path, develop: bool) -> None:
    """The competition's task: each hour's 99 percentiles, from the data before its month alone."""
    table, levels = gefcom(folder), np.array([*PERCENTILES.values()])
    print("| year | pinball loss | without weather |\n|---|--:|--:|")
    for year in (2007, 2008, 2009) if develop else (2010,):
        losses = []
        for month in pd.date_range(str(year), periods=12, freq="MS"):
            before, row = table[table.index < month], []
            for stations in (STATIONS, []):
                made = lagwise.plan(
                    before[["load", *stations]],
                    months=1,
                    temperature=stations,
                    settings={"forecast.quantiles": levels.tolist()},
                    **GEFCOM,
                ).forecasts
                real = table["load"][made["time"].dt.tz_localize(None)].to_numpy()
                errors = real[:, None] - made[[*PERCENTILES]].to_numpy()
                row.append(np.maximum(levels * errors, (levels - 1) * errors).mean())
            losses.append(row)
        print("| {} | {:.2f} | {:.2f} |".format(year, *np.mean(losses, axis=0)), flush=True)


def peaks(folder: Path, develop: bool) -> None:
    """Monthly peaks in the plan's own backtest, whose settings are chosen before it."""
    england = CASES["new-england"].paths(folder)
    cases = {
        "New England": (england, NEW_ENGLAND, (2007, 2009) if develop else (2010, 2014)),
        "GEFCom2014": (
            gefcom(folder),
            GEFCOM | {"temperature": STATIONS},
            (2008, 2009) if develop else (2010, 2010),
        ),
    }
    print("| series | months ahead | months | in P10 to P90 | P50 over the peak | its size |")
    print("|---|--:|--:|--:|--:|--:|")
    for name, (data, flags, (first, last)) in cases.items():
        days = {"test_start": f"{first - 1}-02-01", "test_end": f"{last}-12-31"}
        tested = lagwise.plan(data, months=12, **days, **flags).backtest
        for lead, rows in tested[tested["start"].dt.year >= first].groupby("lead"):
            held = rows["peak"].between(rows["peak_q10"], rows["peak_q90"]).mean()
            excess = rows["peak_q50"] / rows["peak"] - 1
            figures = f"{held:.0%} | {excess.mean():+.1%} | {excess.abs().mean():.1%}"
            print(f"| {name} | {lead} | {len(rows)} | {figures} |", flush=True)


def speed(folder: Path, develop: bool) -> None:
    """A new process that reads ten years of hourly load and weather, plans, and writes it all."""
    table = pd.read_csv(CASES["new-england"].paths(folder)[0])
    flags = [f"--{name}={value}" for name, value in NEW_ENGLAND.items()]
    command = [Path(sys.executable).with_name("lagwise"), "plan", "load.csv", *flags, "--out=out"]
    call = "import lagwise; lagwise.plan('load.csv', months={}, **{}).write('out')"
    ways = {
        "Python, 12 months": [sys.executable, "-c", call.format(12, NEW_ENGLAND)],
        "Python, 120 months": [sys.executable, "-c", call.format(120, NEW_ENGLAND)],
        "the command, 12 months, in a new workspace": command,
        "the same again": command,
    }
    print("| | CPU seconds | MB of the largest process |\n|---|--:|--:|")
    with tempfile.TemporaryDirectory() as room:
        table[table["year"] >= 2005].to_csv(Path(room, "load.csv"), index=False)
        own = os.environ | {"LAGWISE_HOME": str(Path(room, "home"))}
        for name, words in ways.items():
            child = subprocess.Popen(words, cwd=room, env=own, stdout=subprocess.DEVNULL)
            _, status, used = os.wait4(child.pid, 0)
            if status:
                raise SystemExit("The plan failed.")
            seconds = used.ru_utime + used.ru_stime
            print(f"| {name} | {seconds:.1f} | {used.ru_maxrss / 1000:,.0f} |", flush=True)


def main() -> None:
    parts = {"speed": speed, "month": month_ahead, "peaks": peaks}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of benchmark data")
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--develop", action="store_true")
    args = parser.parse_args()
    for name in args.parts:
        parts[name](args.data, args.develop)
        print()


if __name__ == "__main__":
    main()
