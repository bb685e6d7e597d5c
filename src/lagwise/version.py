"""Which code is running, so that the results of other code are never taken for its own."""

import hashlib
import inspect
import json
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path

from lagwise.config.loading import other_members
from lagwise.config.project import Config
from lagwise.methods import ALL_MODELS, SAMPLERS, SELECTORS

_LIBRARIES = (
    "numpy", "scipy", "pandas", "scikit-learn", "statsmodels", "optuna", "holidays",
    "lightgbm", "xgboost", "xgboost-cpu", "catboost", "tbats", "pmdarima", "torch",
    "chronos-forecasting",
)  # fmt: skip


@cache
def code_version() -> str:
    """The release and a hash of the library's source, which an edit changes too."""
    root, source = Path(__file__).parent, hashlib.sha256()
    for path in sorted(root.rglob("*.py"), key=lambda path: path.parts):
        # These lie inside the package only once it is installed from a wheel.
        if path.relative_to(root).parts[0] not in ("flows", "tasks", "conf", "data"):
            source.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"{metadata.version('lagwise')}+{source.hexdigest()[:12]}"


def method_version(config: Config) -> str:
    """A hash of all code that decides the numbers: Lagwise, its libraries and any plug-in."""
    code: list[object] = [code_version(), _library_versions()]
    code += map(method_version, other_members(config).values())
    named = [(ALL_MODELS, config.model.method), (SAMPLERS, config.search.method)]
    for table, name in (*named, *((SELECTORS, step.method) for step in config.select)):
        if name in table and name not in table.entries:
            code += map(metadata.version, table.packages(name))
            with suppress(OSError, TypeError):  # A class without a file has its release to go by.
                code.append(Path(inspect.getfile(table.load(name))).read_bytes().hex())
    return digest(code)


def digest(value: object) -> str:
    """A hash of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:32]


@cache
def _library_versions() -> dict[str, str]:
    versions = {}
    for name in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions
