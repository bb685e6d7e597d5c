"""Keep a whole workspace of a release: run this with that release's Python, then commit the file.

    /path/to/release/.venv/bin/python tests/upgrades/make_release.py NAME

It uses only the command line and the deployments, so it runs under any release.
"""

import contextlib
import json
import os
import re
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import pandas as pd

MODELS = ["partially-linear", "linear", "seasonal-naive", "vanilla", "arima"]


def lagwise(*words):
    subprocess.run([Path(sys.executable).with_name("lagwise"), *words], check=True)


def operate():
    """A network with totals, a revision, adjustments and deliveries, as after some days of use."""
    from support.network import write_feeders, write_project

    def export(until, revised=""):
        write_feeders(until)
        rows = pd.read_csv("load.csv")
        rows.loc[(rows["feeder"] == "a") & (rows["time"].str[:10] == revised), "load"] += 50
        rows.to_csv("load.csv", index=False)

    def adjust(series, *words):
        lagwise("adjust", "--series", series, "--reason", f"Works at {series}", *words)

    write_project(
        data__sources="${FEEDER_FILE}", operations__forecast__sql__url="sqlite:///sent.db"
    )
    export("2021-03-08")
    lagwise("train")
    lagwise("forecast")
    export("2021-03-09", revised="2021-03-06")
    lagwise("forecast")
    adjust("a", "--start", "2021-03-09", "--end", "2021-03-20", "--add", "100")
    adjust("c", "--start", "2021-03-09", "--scale", "1.1")
    adjust("d", "--start", "2021-03-09", "--set-to", "300")
    lagwise("adjust", "--withdraw", "3", "--reason", "Called off")
    lagwise("monitor")


def make():
    from prefect.types.entrypoint import EntrypointType

    from lagwise.flows.deployments import FLOWS
    from support.commands import FLAGS, write_load

    write_load()
    for model in MODELS:
        own = ["--name", model, "--set", f"model.method={model}"]
        lagwise("train", "${LOAD_FILE}", *FLAGS, *own)
        lagwise("forecast", "--name", model, "--out", f"expected/{model}")
    lagwise("backfill", "--name", MODELS[0], "--start", "2021-02-20", "--end", "2021-02-22")
    Path("network").mkdir()
    with contextlib.chdir("network"):
        operate()
    deployments = {}
    for flow in FLOWS:
        deployment = flow.to_deployment("any", entrypoint_type=EntrypointType.MODULE_PATH)
        deployments[deployment.entrypoint] = deployment._parameter_openapi_schema.model_dump()
    Path("expected/deployments.json").write_text(json.dumps(deployments, indent=1))

    for name in ("prefect", "cache", "running"):
        shutil.rmtree(Path("home", name))
    for path in [path for path in Path("home").rglob("*") if path.is_file()]:
        if path.suffix in (".html", ".lock"):
            path.unlink()
        elif path.name in ("requirements.txt", "conda.yaml"):
            path.write_text(re.sub(r"lagwise @ .*", "lagwise", path.read_text()))


def anonymous(member):
    return member.replace(uid=0, gid=0, uname="", gname="", mtime=0, deep=False)


if __name__ == "__main__":
    here = Path(__file__).resolve().parent
    sys.path.insert(0, str(here.parent))
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        os.environ["LAGWISE_HOME"] = f"{folder}/home"
        os.environ |= dict.fromkeys(["LOAD_FILE", "FEEDER_FILE"], "load.csv")
        make()
        with tarfile.open(here / f"release-{sys.argv[1]}.tar.xz", "x:xz") as archive:
            for name in sorted(os.listdir()):  # noqa: PTH208
                archive.add(name, filter=anonymous)
