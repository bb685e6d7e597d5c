"""How an intraday product does on Germany's 15-minute load: its error, its delay and its disk.

    python benchmarks/intraday.py DATA [--only error | operation]

`error` backtests a bid at 09:00 and a six-hour forecast every 15 minutes on the same days.

`operation` trains the intraday product on the whole year, moved to the present, and starts
`lagwise up`. On each of three days some readings arrive one by one, and each makes a forecast due;
the monitor and a retrain follow, on the last day with a search. A year is reckoned as in disk.py,
with 96 updates a day. Prefect keeps the updates' runs for eight days, so they count for those.
An update's CPU time is that of the whole run and both servers, until its events are stored.
docs/operations.md has the results.
"""

import argparse
import os
import subprocess
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import pandas as pd
import psutil
import yaml

import disk
import lagwise

ZONE, TEST_START = "Europe/Berlin", "2017-10-02"
PRODUCTS = {
    "day-ahead": {"issue_time": "09:00", "cron": "off"},
    "intraday": {"horizon": "6h", "stride": "15min", "cron": "off", "file": "intraday.csv"},
}
CONFIG = disk.CONFIG | {
    "data": {"sources": "load.csv", "timezone": ZONE},
    "calendar": {"country": "DE"},
    "products": PRODUCTS,
}
STEP, DAYS, KEPT_DAYS = pd.Timedelta("15min"), 3, 8
KEPT = {disk.EVENTS: KEPT_DAYS, disk.TASK_EVENTS: 1, "Prefect's database": KEPT_DAYS}


def read(data: Path) -> pd.Series:
    rows = pd.read_csv(data / "layouts/entsoe_DE_2017.csv")
    times = pd.to_datetime(rows.iloc[:, 0].str[:16], format="%d.%m.%Y %H:%M", utc=True)
    load = pd.to_numeric(rows.iloc[:, 2], errors="coerce")
    return load.set_axis(times.rename("time")).rename("load").tz_convert(ZONE)


def error(load: pd.Series, folder: Path) -> None:
    load.to_csv(folder / "load.csv")
    bids, updates = (
        lagwise.backtest(config=folder / "lagwise.yaml", product=name, test_start=TEST_START)
        .forecasts.eval("error = abs(actual - forecast)")
        .dropna(subset="error")
        for name in PRODUCTS
    )
    both = updates.merge(bids[["time", "error"]], on="time", suffixes=("", "_of_bid"))
    lead = 1 + (both["time"] - both["issued"]) // STEP
    by_lead = both.groupby(lead)[["error", "error_of_bid"]].mean()
    print("| lead | MAE, intraday | MAE, day-ahead | ratio |\n|---|--:|--:|--:|")
    spans = {"first 15 minutes": by_lead.loc[:1], "first two hours": by_lead.loc[:8]}
    worst = (by_lead["error"] / by_lead["error_of_bid"]).idxmax()
    for name, rows in (spans | {f"the worst, {worst * 15} minutes": by_lead.loc[[worst]]}).items():
        own, bid = rows.mean()
        print(f"| {name} | {own:,.0f} | {bid:,.0f} | {own / bid:.2f} |", flush=True)


def cpu_seconds() -> float:
    """What `lagwise up` has used so far, with all its processes."""
    times = []
    for process in psutil.Process().children(recursive=True):
        with suppress(psutil.NoSuchProcess):
            times += process.cpu_times()[:4]  # Its own, and that of children that have ended.
    return sum(times)


def operation(load: pd.Series, folder: Path, count: int) -> None:
    today = pd.Timestamp.now(ZONE).normalize()
    load = load.shift(freq=pd.Timedelta(weeks=(today - load.index[-1]).days // 7 + 1))
    days = pd.date_range(end=today, periods=DAYS + 1)[:-1]  # Older runs would be deleted at once.
    os.environ["LAGWISE_HOME"] = str(workspace := folder / "workspace")
    load[load.index < days[0]].to_csv(folder / "load.csv")
    train = [*disk.LAGWISE, "train", "--product", "intraday"]
    subprocess.run(train, cwd=folder, check=True, stdout=subprocess.DEVNULL)
    seconds, updates, daily = [], [], []
    with disk.running(folder) as prefect:

        def run(job: str, due: pd.Timestamp, search: bool = False) -> pd.Series:
            """How much the workspace grows by it."""
            before = disk.sizes(workspace)
            load[load.index < due].to_csv(folder / "load.csv")
            began, used = time.time(), cpu_seconds()
            state = disk.run(prefect, job, due, search=search, project="grid-intraday")
            time.sleep(6)  # Prefect stores the last events.
            if job == "forecast":
                delay = (folder / "intraday.csv").stat().st_mtime - began
                seconds.append({"due to delivered": delay, "CPU": cpu_seconds() - used})
            grown = disk.sizes(workspace) - before
            print(f"{due:%a %H:%M} {job}: {state}, {grown.sum():.3f} MB", flush=True)
            return grown

        start = disk.sizes(workspace)
        for day in days:
            first, *later = pd.date_range(day + 48 * STEP, periods=1 + count, freq=STEP)
            opening = run("forecast", first)
            updates += [run("forecast", due) for due in later]
            jobs = run("monitor", later[-1]) + run("retrain", later[-1], day == days[-1])
            daily.append(opening + jobs)
    print(f"\nSeconds of an update\n{pd.DataFrame(seconds).agg(['median', 'max']).round(1)}")
    update, usual = pd.concat(updates, axis=1).mean(axis=1), daily[1]
    year = start + daily[0] + (364 - disk.SEARCHES) * usual + disk.SEARCHES * daily[-1]
    year[disk.EVENTS] = (start + daily[0] + 6 * usual + daily[-1])[disk.EVENTS]
    year[disk.TASK_EVENTS] = daily[-1][disk.TASK_EVENTS]
    year += 95 * update * pd.Series(KEPT).reindex(update.index, fill_value=365)
    table = pd.DataFrame({"an update": update, "a day besides": usual, "a year": year})
    table.loc["all"] = table.sum()
    print(f"\n| MB | {' | '.join(table)} |\n|---|--:|--:|--:|")
    for part, (one, day, whole) in table.iterrows():
        print(f"| {part} | {one:.4f} | {day:.3f} | {whole:.0f} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="the folder of benchmark data")
    parser.add_argument("--only", choices=["error", "operation"])
    parser.add_argument("--updates", type=int, default=3, help="how many to measure each day")
    parser.add_argument("--keep", type=Path, help="a new folder to work in, and to leave")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = (args.keep or Path(scratch)).absolute()
        folder.mkdir(exist_ok=not args.keep)
        (folder / "lagwise.yaml").write_text(yaml.safe_dump(CONFIG))
        if args.only != "operation":
            error(read(args.data), folder)
        if args.only != "error":
            operation(read(args.data), folder, args.updates)


if __name__ == "__main__":
    main()
