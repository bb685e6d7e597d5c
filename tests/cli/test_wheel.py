"""What a user installs, away from this checkout."""

import os
import shutil
import subprocess
import sys
import sysconfig
import zipfile
from pathlib import Path

import pytest

from lagwise.store.projects import Project, remember
from support.commands import LAGWISE, project

ROOT = Path(__file__).parents[2]
PLACES = {"src/lagwise": "lagwise"} | {
    name: f"lagwise/{name}" for name in ("flows", "tasks", "conf", "data")
}


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """Built from a copy, so that nothing is left in the checkout, or taken from an old build."""
    copy = tmp_path_factory.mktemp("source")
    for folder in PLACES:
        shutil.copytree(ROOT / folder, copy / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for file in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / file, copy)
    build = "from setuptools.build_meta import build_wheel; build_wheel('dist')"
    subprocess.run([sys.executable, "-c", build], cwd=copy, check=True, capture_output=True)
    return next((copy / "dist").glob("*.whl"))


def test_the_wheel_holds_every_subpackage_and_data_file_and_nothing_at_the_top(wheel):
    source = wheel.parents[1]
    expected = {
        f"{place}/{path.relative_to(source / folder).as_posix()}"
        for folder, place in PLACES.items()
        for path in (source / folder).rglob("*")
        if path.is_file()
    }
    with zipfile.ZipFile(wheel) as archive:
        assert {name for name in archive.namelist() if ".dist-info/" not in name} == expected


@pytest.mark.system
def test_the_demo_runs_from_the_wheel_beside_a_users_project(wheel, workspace, tmp_path):
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(tmp_path / "site")
    remember(project(name="mine").load())
    Path("lagwise.yaml").write_text("not: a config")
    # Without `site`, the dependencies are found but the editable install is not.
    path = os.pathsep.join([str(tmp_path / "site"), sysconfig.get_path("purelib")])
    quick = [
        "backtest.test_start=2014-12-17",
        "search.method=none",
        "validation.folds=1",
        "select=[]",
    ]
    ended = subprocess.run(
        [LAGWISE[0], "-S", *LAGWISE[1:], "demo", *(f"--set={each}" for each in quick)],
        env={**os.environ, "PYTHONPATH": path},
        capture_output=True,
        text=True,
    )
    assert ended.returncode == 0, ended.stderr
    for text in ("same as yesterday", "lag 48", "Wed 31 Dec 2014", "MLflow", "Prefect"):
        assert text in ended.stdout
    demo = Project(settings={"name": "lagwise-demo"}).recall()
    assert demo.data.sources[0].startswith(str(tmp_path / "site"))
    assert Project().recall().name == "mine"
