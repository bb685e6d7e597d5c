"""Results of stages, reused while the data, the settings and the code stay the same.

Entries are pickles that only the code that wrote them reads. The folder may be deleted at any time.
"""

import hashlib
import inspect
import json
import os
import pickle
import time
import zlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from importlib import metadata
from pathlib import Path

from lagwise.atomic import write_file
from lagwise.config.loading import other_members
from lagwise.config.project import Config
from lagwise.errors import LagwiseError
from lagwise.methods import ALL_MODELS, SAMPLERS, SELECTORS
from lagwise.pipeline.stage_runner import Cache, Inputs, Result
from lagwise.series import LoadSeries
from lagwise.store.services import optuna_storage
from lagwise.store.workspace import Workspace

_LIBRARIES = (
    "numpy", "scipy", "pandas", "scikit-learn", "statsmodels", "optuna", "holidays",
    "lightgbm", "xgboost", "xgboost-cpu", "catboost", "tbats", "pmdarima", "torch",
)  # fmt: skip


@cache
def code_version() -> str:
    """The release and a hash of the library's source, which an edit changes too."""
    root, digest = Path(__file__).parents[1], hashlib.sha256()
    for path in sorted(root.rglob("*.py"), key=lambda path: path.parts):
        # These lie inside the package only once it is installed from a wheel.
        if path.relative_to(root).parts[0] not in ("flows", "tasks", "conf", "data"):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"{metadata.version('lagwise')}+{digest.hexdigest()[:12]}"


@cache
def build_version() -> str:
    """`code_version`, and a hash of the versions of the libraries that decide the numbers."""
    versions = []
    for name in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions.append((name, metadata.version(name)))
    return f"{code_version()}.{_hash(versions)[:8]}"


@dataclass(eq=False)
class StageCache(Cache):
    """One series' view of the cache. If `travelling`, it carries its entries, and needs no disk."""

    keys: dict[str, str] = field(default_factory=dict)
    version: str = ""
    travelling: bool = False
    carried: dict[str, bytes] = field(default_factory=dict)
    seconds: dict[str, float] = field(default_factory=dict)
    """What each stage took when it was computed."""
    reused: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, series: LoadSeries, config: Config, *, travelling: bool = False) -> "StageCache":
        version = build_version() + _foreign_code(config)
        if not config.fleet.cache_mb:
            return cls({}, version, travelling)
        data = [version, series.name, dict(series.labels), series.fingerprint()]

        whole = config.model_settings()
        before_test = {**whole, "backtest": {**whole["backtest"], "refit": None}}
        settings = {"select": {**before_test, "search": None}, "search": before_test}
        keys = {
            stage: f"{stage}-{_hash([data, settings.get(stage, whole)])}"
            for stage in ("select", "search", "evaluate")
        }
        if not travelling:
            return cls(keys, version)
        found = {name: _read(_folder() / name) for name in keys.values()}
        return cls(keys, version, True, {name: entry for name, entry in found.items() if entry})

    def trial_storage(self) -> str | None:
        return optuna_storage(workspace=not self.travelling)

    def around(self, name: str, stage: Callable[Inputs, Result]) -> Callable[Inputs, Result]:
        return lambda *args, **kwargs: self.reuse(name, lambda: stage(*args, **kwargs))

    def reuse(self, stage: str, compute: Callable[[], Result]) -> Result:
        """The stored result of `stage`, or else `compute()`, which is then stored."""
        key, result = self.keys.get(stage), None
        entry = key and (self.carried.pop(key, None) if self.travelling else _read(_folder() / key))
        if entry:
            with suppress(zlib.error):  # A damaged entry is computed again.
                self.seconds[stage], result = pickle.loads(zlib.decompress(entry))
                self.reused.append(stage)
                return result  # type: ignore[no-any-return]
        began = time.perf_counter()
        result = compute()
        self.seconds[stage] = time.perf_counter() - began
        if key:
            self.carried[key] = zlib.compress(pickle.dumps((self.seconds[stage], result)), 1)
            if not self.travelling:
                self.unload()
        return result

    def unload(self) -> None:
        """Store the entries that were computed. A full disk costs only their reuse."""
        while self.carried:
            key, entry = self.carried.popitem()
            with suppress(LagwiseError, OSError):
                write_file(_folder() / key, entry)


def trim(megabytes: int) -> None:
    """Drop the entries that were used longest ago, until the rest fit."""
    entries = []
    for path in _folder().glob("*"):
        with suppress(OSError):
            entries.append((path.stat().st_mtime, path.stat().st_size, path))
    room = megabytes * 1_000_000
    for _, size, path in sorted(entries, reverse=True):
        room -= size
        if room < 0:
            path.unlink(missing_ok=True)


def _foreign_code(config: Config) -> str:
    """A hash of the modules and releases behind the methods that are not Lagwise's own."""
    named = [(ALL_MODELS, config.model.method), (SAMPLERS, config.search.method)]
    code: list[object] = [*filter(None, map(_foreign_code, other_members(config).values()))]
    for table, name in (*named, *((SELECTORS, step.method) for step in config.select)):
        if name in table and name not in table.entries:
            code += map(metadata.version, table.packages(name))
            with suppress(OSError, TypeError):  # A class without a file has its release to go by.
                code.append(Path(inspect.getfile(table.load(name))).read_bytes().hex())
    return _hash(code) if code else ""


def _folder() -> Path:
    return Workspace.current().root / "cache"


def _read(path: Path) -> bytes | None:
    try:
        os.utime(path)
        return path.read_bytes()
    except OSError:
        return None


def _hash(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:32]
