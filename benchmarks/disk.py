"""How much disk a year of daily operation takes, for one half-hourly series.

    python benchmarks/disk.py DATA

It trains on nearly three years of Victoria, and starts `lagwise up`. Then each day's load arrives,
and the worker runs that day's forecast, monitor and retrain. The last day's retrain searches anew,
as one does every 28 days. A year is reckoned as the workspace after the first day, 13 days like the
last, and 351 like the mean of those between. Prefect keeps its events for a week, so they count for
7 days, and those of tasks for one. docs/operations.md has the result.
"""

import argparse
import os
import socket
import sqlite3
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import httpx
import pandas as pd
import yaml

from lagwise.servers import passwords

ZONE, LAST_DAY, SEARCHES = "Australia/Melbourne", "2014-12-20", 13
JOBS = {"forecast": "00:10", "monitor": "01:00", "retrain": "03:00"}
LAGWISE = [sys.executable, "-c", "from lagwise.cli.main import main; main()"]
CONFIG = {
    "name": "grid",
    "data": {"sources": "load.csv", "timezone": ZONE, "temperature": "Temperature"},
    "calendar": {"country": "AU-VIC"},
    # The days go by faster than the clock, so their runs are scheduled from here.
    "operations": {job: {"cron": "off"} for job in JOBS},
}
PARTS = {
    "models in MLflow": "mlartifacts/*/*/artifacts/model",
    "other files in MLflow": "mlartifacts",
    "MLflow's database": "mlflow.db*",
    "Prefect's database": "prefect/prefect.db*",
    "history, forecasts, champion": "projects",
    "cache": "cache",
    "logs": "logs",
    "the rest": "*",
}
"""A file counts for the first that holds it."""
EVENTS, TASK_EVENTS = "Prefect's events", "Prefect's events of tasks"
TASK_SHARE = "SELECT total(event LIKE 'prefect.task-run.%') / max(1, count(*)) FROM events"
"""By their number, which is less than by their size."""
EVENT_BYTES = """SELECT sum(pgsize) FROM dbstat JOIN sqlite_master USING (name)
WHERE tbl_name IN ('events', 'event_resources')"""


def taken(path: Path) -> int:
    """The bytes that `du` counts, on average: a file's last block is taken for half full.

    A whole block that an update happens to begin would count for 140 MB a year.
    """
    status = path.lstat()
    if path.is_dir() or status.st_size <= status.st_blksize:
        return status.st_blocks * 512
    return status.st_size + status.st_blksize // 2


def sizes(workspace: Path) -> pd.Series:
    """The megabytes that each part takes on the disk."""
    for database in workspace.rglob("*.db"):
        with closing(sqlite3.connect(database, timeout=60)) as connection:
            connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    with closing(sqlite3.connect(workspace / "prefect/prefect.db", timeout=60)) as connection:
        events, share = (connection.execute(one).fetchone()[0] for one in (EVENT_BYTES, TASK_SHARE))
    found = {EVENTS: events * (1 - share), TASK_EVENTS: events * share}
    seen: set[Path] = set()
    for part, pattern in PARTS.items():
        paths = {path for top in workspace.glob(pattern) for path in (top, *top.rglob("*"))} - seen
        found[part] = sum(map(taken, paths))
        seen |= paths
    found["Prefect's database"] -= events
    return pd.Series(found) / 1e6


def deliver(truth: pd.DataFrame, day: pd.Timestamp, folder: Path) -> None:
    """The load before `day`, and the temperature through it."""
    frame = truth[truth.index < day + pd.DateOffset(days=1)]
    frame.assign(Demand=frame["Demand"].where(frame.index < day)).to_csv(folder / "load.csv")


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


@contextmanager
def running(folder: Path) -> Iterator[httpx.Client]:
    """`lagwise up`, and a client for its Prefect."""
    port, output = free_port(), folder / "up.txt"
    command = [*LAGWISE, "up", f"--prefect-port={port}", f"--mlflow-port={free_port()}"]
    with output.open("w") as file, subprocess.Popen(command, cwd=folder, stdout=file) as process:
        try:
            while "Ready" not in output.read_text():
                if process.poll() is not None:
                    sys.exit("lagwise up did not start.")
                time.sleep(1)
            url = f"http://127.0.0.1:{port}/api"
            login = tuple(passwords.login("prefect").split(":", 1))
            with httpx.Client(base_url=url, auth=login, timeout=120, trust_env=False) as client:
                yield client
        finally:
            process.terminate()


def run(
    prefect: httpx.Client, job: str, due: pd.Timestamp, *, search: bool, project: str = "grid"
) -> str:
    """The name of the state in which the run ends."""

    def ask(method: str, path: str, body: object = None) -> dict:
        while (reply := prefect.request(method, path, json=body)).status_code == 503:
            time.sleep(1)  # SQLite is locked.
        return reply.raise_for_status().json()

    deployment = ask("GET", f"/deployments/name/{job}/{project}-{job}")["id"]
    state = {"type": "SCHEDULED", "state_details": {"scheduled_time": due.isoformat()}}
    asked = {"state": state, "parameters": {"search": search} if job == "retrain" else {}}
    made = ask("POST", f"/deployments/{deployment}/create_flow_run", asked)
    while made["state_type"] in ("SCHEDULED", "PENDING", "RUNNING"):
        time.sleep(1)
        made = ask("GET", f"/flow_runs/{made['id']}")
    if made["state_type"] != "COMPLETED":
        sys.exit(f"The {job} of {due} failed: {made['state']['message']}")
    return made["state_name"]


def measure(data: Path, folder: Path, count: int) -> None:
    truth = pd.read_csv(data / "benchmark/vic_electricity.csv", index_col="Time", parse_dates=True)
    truth = truth[["Demand", "Temperature"]].tz_convert(ZONE)
    first, *days = pd.date_range(end=LAST_DAY, periods=count + 1, tz=ZONE)
    os.environ["LAGWISE_HOME"] = str(workspace := folder / "workspace")
    (folder / "lagwise.yaml").write_text(yaml.safe_dump(CONFIG))
    deliver(truth, first, folder)
    subprocess.run([*LAGWISE, "train"], cwd=folder, check=True, stdout=subprocess.DEVNULL)
    with running(folder) as prefect:
        measured = {first: sizes(workspace)}
        for day in days:
            deliver(truth, day, folder)
            states = [
                run(prefect, job, day + pd.Timedelta(f"{at}:00"), search=day == days[-1])
                for job, at in JOBS.items()
            ]
            measured[day] = sizes(workspace)
            print(f"{day:%Y-%m-%d}: {', '.join(states)}; {measured[day].sum():.2f} MB", flush=True)
    show(pd.DataFrame(measured).T)


def show(measured: pd.DataFrame) -> None:
    """`measured` has a row after the training and after each day, and a column for each part."""
    start, growth = measured.iloc[1], measured.diff()
    usual, search = growth.iloc[2:-1].mean(), growth.iloc[-1]
    year = start + (364 - SEARCHES) * usual + SEARCHES * search
    year[EVENTS] = start[EVENTS] + 6 * usual[EVENTS] + search[EVENTS]
    year[TASK_EVENTS] = search[TASK_EVENTS]
    columns = {"after the first day": start, "a day": usual, "a day with a search": search}
    table = pd.DataFrame(columns | {"a year": year})
    table.loc["all"] = table.sum()
    print(f"\n| MB | {' | '.join(table)} |\n|---|---|---|---|---|")
    for part, (begun, day, searching, whole) in table.iterrows():
        print(f"| {part} | {begun:.1f} | {day:.3f} | {searching:.2f} | {whole:.0f} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="the folder of benchmark data")
    parser.add_argument("--days", type=int, default=15, help="how many to operate; at least 3")
    parser.add_argument("--keep", type=Path, help="a new folder to work in, and to leave")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = (args.keep or Path(scratch)).absolute()
        folder.mkdir(exist_ok=not args.keep)
        measure(args.data, folder, args.days)


if __name__ == "__main__":
    main()
