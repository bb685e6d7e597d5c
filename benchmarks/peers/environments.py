"""A virtual environment for each peer, built from its pinned requirements when they change."""

import shutil
import subprocess
import sys
from pathlib import Path

ENVIRONMENTS = Path(__file__).parents[1] / ".envs"


def pinned_version(requirements: Path, package: str) -> str:
    pins = dict(line.split(";")[0].split("==") for line in requirements.read_text().splitlines())
    return pins[package]


def environment(requirements: Path, *, base_python: str | None) -> Path:
    """The interpreter that has `requirements`. `base_python` is needed only to build it."""
    home = ENVIRONMENTS / requirements.stem
    python = home / ("Scripts/python.exe" if sys.platform == "win32" else "bin/python")
    installed = home / "installed.txt"
    if python.exists() and installed.exists() and installed.read_text() == requirements.read_text():
        return python
    if base_python is None:
        raise SystemExit(
            f"{requirements.stem} needs Python 3.12, and there is no python3.12 on the PATH. "
            "Give one with --python312 PATH."
        )
    print(f"Installing {requirements.stem} into {home}", file=sys.stderr)
    shutil.rmtree(home, ignore_errors=True)
    if uv := shutil.which("uv", path=Path(sys.executable).parent) or shutil.which("uv"):
        create = [uv, "venv", "--quiet", "--no-project", "--python", base_python]
        install = [uv, "pip", "install", "--python", str(python)]
    else:
        create = [base_python, "-m", "venv"]
        install = [str(python), "-m", "pip", "install"]
    subprocess.run([*create, str(home)], check=True)
    subprocess.run([*install, "--quiet", "--requirement", str(requirements)], check=True)
    shutil.copyfile(requirements, installed)
    return python
