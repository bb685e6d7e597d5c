"""Hands a peer its data and plan, runs it, and keeps its forecasts until any of those change."""

import ast
import hashlib
import json
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from functools import partial
from importlib import metadata
from pathlib import Path

import holidays
import pandas as pd

from lagwise.series import KNOWN
from lagwise.store.services import set_defaults
from peers.environments import environment, pinned_version
from protocol import Case

HERE = Path(__file__).parent
CACHE = HERE.parent / "out" / "peers"


@dataclass(frozen=True, kw_only=True)
class Peer:
    """A forecaster, by its package's name. Where it has variants, the best on a series counts."""

    package: str
    title: str
    model: str = "default"
    """Which of its script's models it is."""
    variants: tuple[str, ...] = ("default",)
    needs_python312: bool = False
    pretrained: bool = False
    """Such a one takes gaps as NaN, is never refitted, and runs on Lagwise's extra of that name."""

    @property
    def script(self) -> Path:
        return HERE / "scripts" / f"with_{self.package.partition('-')[0]}.py"

    @property
    def requirements(self) -> Path:
        return HERE / "requirements" / f"{self.package}.txt"

    @property
    def label(self) -> str:
        return self.title.format(version=pinned_version(self.requirements, self.package))

    def interpreter(self, python312: str | None) -> Path:
        """Its own environment's. A second PyTorch would be large, and may be another build."""
        if not self.pretrained:
            base = python312 if self.needs_python312 else sys.executable
            return environment(self.requirements, base_python=base)
        installed = [one.version for one in metadata.distributions(name=self.package)]
        if pinned_version(self.requirements, self.package) not in installed:
            raise SystemExit(f'{self.label} needs pip install -c constraints.txt ".[pretrained]"')
        return Path(sys.executable)

    def variants_for(self, case: Case) -> tuple[str, ...]:
        """The later variants lean on the last few readings, which must be fresh for that."""
        return self.variants if not case.notice and case.horizon_days == 1 else self.variants[:1]


_OPENSTEF = partial(Peer, package="openstef", needs_python312=True)
_LIGHTGBM = partial(Peer, package="lightgbm", variants=("yesterday", "latest"))
PEERS = {
    "openstef": _OPENSTEF(title="OpenSTEF {version}, XGBoost", model="xgboost"),
    "openstef-ensemble": _OPENSTEF(title="OpenSTEF {version}, ensemble", model="ensemble"),
    "mlforecast": Peer(
        package="mlforecast", title="mlforecast {version}, LightGBM", variants=("daily", "recent")
    ),
    "lightgbm": _LIGHTGBM(title="LightGBM {version}, squared loss", model="l2"),
    "lightgbm-absolute": _LIGHTGBM(title="LightGBM {version}, absolute loss", model="l1"),
    "chronos-2": Peer(
        package="chronos-forecasting", title="Chronos-2 (library {version})", pretrained=True
    ),
}


def without_gaps(frame: pd.DataFrame, case: Case) -> pd.DataFrame:
    """Gaps filled for peers that take none, and never from beyond the next issue time."""
    days = (case.clock(frame.index) + case.notice).normalize()
    by_day = frame.groupby(days)
    inside = by_day.ffill().notna() & by_day.bfill().notna()
    return frame.interpolate().where(inside).ffill().bfill()


@dataclass(frozen=True)
class Job:
    """One variant of a peer on one series: `table` and `plan` are the files it is given."""

    peer: Peer
    table: str
    plan: str

    @classmethod
    def of(cls, peer: Peer, variant: str, case: Case, measured: pd.DataFrame) -> "Job":
        country, _, state = (case.country or "").partition("-")
        years = range(case.train_start.year - 1, case.test_end.year + 2)
        days_off = country and holidays.country_holidays(country, subdiv=state or None, years=years)
        plan = {
            "timezone": case.timezone,
            "per_day": pd.Timedelta(days=1) // (measured.index[1] - measured.index[0]),
            "country": case.country,
            "holidays": sorted(days_off),
            "coordinates": case.coordinates,
            "folds": [(case.test_start, case.test_end)] if peer.pretrained else case.folds(),
            "notice_minutes": case.notice // pd.Timedelta(minutes=1),
            "horizon_days": case.horizon_days,
            "model": peer.model,
            "variant": variant,
            "every": case.every,
        }
        table = measured if peer.pretrained else without_gaps(measured, case)
        table = table.rename(columns=lambda name: name.removeprefix(KNOWN))
        return cls(peer, table.to_csv(float_format="%.3f"), json.dumps(plan, default=str))

    @property
    def path(self) -> Path:
        """Where the forecasts are kept. Comments and layout of the scripts do not move it."""
        scripts = (self.peer.script, HERE / "scripts" / "walk.py")
        code = [ast.unparse(ast.parse(script.read_text())) for script in scripts]
        parts = [self.table, self.plan, self.peer.requirements.read_text(), *code]
        key = hashlib.sha256("\0".join(parts).encode()).hexdigest()[:16]
        return CACHE / f"{self.peer.package}-{key}.csv"

    def run(self, *, python312: str | None = None, keep: bool = True) -> dict[str, float]:
        """Run the peer afresh. Returns its `wall` and `cpu` seconds."""
        python = self.peer.interpreter(python312)
        set_defaults()  # OpenSTEF brings MLflow, whose analytics are to stay off
        kept = self.path
        CACHE.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=CACHE) as scratch:
            table, plan, out = (Path(scratch, name) for name in ("in.csv", "plan.json", "out.csv"))
            table.write_text(self.table)
            plan.write_text(self.plan)
            command = [python, self.peer.script, table, plan, out]
            done = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True)
            if keep:
                out.replace(kept)
        seconds: dict[str, float] = json.loads(done.stdout.splitlines()[-1])
        return seconds

    def forecasts(self, *, python312: str | None = None) -> pd.DataFrame:
        """`forecast` and any quantiles by UTC time, running the peer unless they are kept."""
        if not self.path.exists():
            self.run(python312=python312)
        return pd.read_csv(self.path, index_col="time", parse_dates=True)
