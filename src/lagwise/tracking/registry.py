"""A project's models in MLflow's registry: one registered model for each series.

A version is made only once its files are stored, and the alias moves only once the version
exists. So whenever a process dies, `champion` names a model that loads.

With `fleet.lean` a model goes into the workspace alone, and MLflow is not asked about it.
"""

import datetime as dt
import re
import tempfile
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from mlflow import MlflowClient
from mlflow.entities.model_registry import ModelVersion
from mlflow.exceptions import MlflowException

from lagwise.config.project import Config
from lagwise.errors import InputError, LagwiseError
from lagwise.forecasting.forecaster import Forecaster
from lagwise.store import services
from lagwise.store.champions import Champions, Pin, Version
from lagwise.store.workspace import slug
from lagwise.tracking import pyfunc
from lagwise.tracking.connection import TrackingError, connected, in_time, is_missing
from lagwise.tracking.runs import TrackedRun, lay_out
from lagwise.tracking.trust import vet

CHAMPION = "champion"
_REPLACED = "lagwise.replaced"
ANSWER_SECONDS = 60.0
"""For MLflow to name a champion; five times as long to send its files."""


class NoModelError(InputError):
    """The series has no champion, or no such version."""


@dataclass(frozen=True, eq=False)
class Loaded:
    model: Forecaster
    version: Version
    note: str | None = None
    """Set if MLflow could not confirm that this is still the champion."""


def model_name(project: str, series: str) -> str:
    """The registered model's name. Parts that would break a `models:/` URI are made safe."""
    plain = re.compile(r"(?!.*--)\w[\w-]{0,99}", re.ASCII)
    return ".".join(part if plain.fullmatch(part) else slug(part) for part in (project, series))


class Registry:
    """`config` says which models from MLflow may run code. The workspace's copies are trusted.

    Without `keep`, loading a champion leaves the workspace as it is.
    """

    def __init__(self, project: str, config: Config | None = None, *, keep: bool = True) -> None:
        self.project, self._keep = project, keep
        self._config = config and config.for_workers()
        self.copies = Champions(project, config.fleet.renamed if config else None)
        self.outage: TrackingError | None = None
        """Set once MLflow has failed, so that no time is lost on it again."""
        self._probed, self._patience = False, ANSWER_SECONDS

    def name_of(self, series: str) -> str:
        """Its registered model's. That stays as it is when the series is renamed."""
        return model_name(self.project, self.copies.filed_as(series))

    def uri(self, series: str) -> str:
        """What `mlflow.pyfunc.load_model` takes for the champion."""
        return f"models:/{self.name_of(series)}@{CHAMPION}"

    def register(
        self,
        series: str,
        model: Forecaster | Mapping[str, bytes],
        run: TrackedRun,
        *,
        champion: bool = True,
    ) -> Version:
        """Store `model`, or the files of a saved one, in `run`, and make it a new version."""
        name = self.name_of(series)
        self.copies.get(series)  # A newer format is refused before anything changes.
        if self._config and self._config.fleet.lean and not isinstance(model, Forecaster):
            return self._keep_own(series, model)
        with tempfile.TemporaryDirectory() as scratch, connected() as client:
            saved, packed = Path(scratch, "forecaster"), Path(scratch, "model")
            if isinstance(model, Forecaster):
                model.save(saved)
            else:
                lay_out(model, saved)
            pyfunc.package(saved, packed, run.id)
            client.log_artifacts(run.id, str(packed), "model")
            self._make_registered_model(client, series)
            found = client.create_model_version(
                name, f"{run.artifact_uri}/model", run.id, await_creation_for=0
            )
            version = _version(series, found)
            if champion:
                self._crown(client, version, saved, remember=True)
        return version

    def promote(
        self, series: str, number: int, *, remember: bool = True, pin: Pin | None = None
    ) -> Version:
        """Make a version the champion, once it is seen to load.

        With `remember`, `previous` then gives the champion that it replaced. A rollback does
        without, so that a second one goes further back.
        """
        if self.copies.own(series):
            return self._promote_own(series, number, pin)
        with tempfile.TemporaryDirectory() as scratch, connected() as client:
            version = self._numbered(client, series, number)
            saved = _download(version, scratch)
            self._open(saved, version)
            self._crown(client, version, saved, remember=remember, pin=pin)
        return version

    def champion(self, series: str) -> Version | None:
        if own := self.copies.own(series):
            return own[0]
        with connected() as client:
            found = self._aliased(client, series)
        return _version(series, found) if found else None

    def previous(self, series: str) -> int | None:
        """The number of the version that the champion replaced."""
        if own := self.copies.own(series):
            before = self.copies.before(series)
            return before[0].number if before and before[0].number < own[0].number else None
        with connected() as client:
            found = self._aliased(client, series)
        return int(found.tags[_REPLACED]) if found and _REPLACED in found.tags else None

    def load(self, series: str, number: int | None = None) -> Loaded:
        """A version, by default the champion: the workspace's copy of it while MLflow is down."""
        if number is not None:
            with tempfile.TemporaryDirectory() as scratch, connected() as client:
                version = self._numbered(client, series, number)
                return Loaded(self._open(_download(version, scratch), version), version)
        if own := self.copies.own(series):
            return Loaded(pyfunc.open_forecaster(own[1]), own[0])
        # Even to read the workspace's database changes its files, unless a server has it open.
        closed = not self._keep and services.tracking_uri().startswith("sqlite")
        if closed and not services.running_servers():
            if copy := self.copies.get(series):
                return Loaded(pyfunc.open_forecaster(copy[1]), copy[0])
            if services.tracking_uri() == services.sqlite_url(services.mlflow_database()):
                raise self._no_champion(series)
        if self._reachable():
            try:
                return self._load_champion(series)
            except TrackingError as error:
                self.outage = error
        copy = self.copies.get(series)
        if copy is None:
            raise TrackingError(f"{self.outage} The workspace has no copy of {series!r}'s model.")
        note = f"MLflow is down, so this is the last known champion, version {copy[0].number}."
        return Loaded(pyfunc.open_forecaster(copy[1]), copy[0], note)

    def _keep_own(self, series: str, files: Mapping[str, bytes]) -> Version:
        """Make the files of a saved model the champion, in the workspace alone."""
        with tempfile.TemporaryDirectory() as scratch, self.copies.locked(series):
            lay_out(files, Path(scratch))
            copies = filter(None, (self.copies.get(series), self.copies.before(series)))
            number = 1 + max((version.number for version, _ in copies), default=0)
            version = Version(series, number, "", dt.datetime.now(dt.UTC).isoformat())
            self.copies.put(version, Path(scratch))
        return version

    def _promote_own(self, series: str, number: int, pin: Pin | None) -> Version:
        with self.copies.locked(series):
            copies = filter(None, (self.copies.before(series), self.copies.get(series)))
            known = {copy[0].number: copy for copy in copies}
            if number not in known:
                raise NoModelError(
                    f"{series!r} has no version {number}. With fleet.lean only the last two stay: "
                    f"{' and '.join(map(str, sorted(known)))}."
                )
            version, saved = known[number]
            pyfunc.open_forecaster(saved)
            if known[number] != self.copies.get(series):
                self.copies.put(version, saved)
            if pin:
                self.copies.pin(series, pin)
        return version

    def _reachable(self) -> bool:
        """One quick probe for all series, in place of a round of retries for each."""
        uri = services.tracking_uri()
        if not self._probed and uri.startswith("http"):
            self._probed = True
            if not services.answers(f"{uri.rstrip('/')}/health", seconds=10):
                self.outage = TrackingError(f"MLflow at {services.mlflow_dashboard()} is down.")
        return self.outage is None

    def _load_champion(self, series: str) -> Loaded:
        version = self._champion_in_time(series)
        if version is None:
            raise self._no_champion(series)
        copy = self.copies.get(series)
        if copy and copy[0] == version:
            with suppress(InputError):  # A damaged copy is fetched again.
                return Loaded(pyfunc.open_forecaster(copy[1]), version)
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
            saved = in_time(5 * ANSWER_SECONDS, partial(_download, version, scratch))
            model = self._open(saved, version)
            if not self._keep:
                return Loaded(model, version)
            with suppress(LagwiseError, OSError), self.copies.locked(series, seconds=1):
                if self._champion_in_time(series) == version:
                    self.copies.put(version, saved)
        return Loaded(model, version)

    def _no_champion(self, series: str) -> NoModelError:
        return NoModelError(
            f"{series!r} has no champion model in the project {self.project!r}. "
            "Run `lagwise train` first."
        )

    def _champion_in_time(self, series: str) -> Version | None:
        """Slow answers add up over many series, so each one above a second uses patience up."""
        began = time.monotonic()
        version = in_time(self._patience, partial(self.champion, series))
        self._patience = min(ANSWER_SECONDS, self._patience + 1 - (time.monotonic() - began))
        return version

    def _open(self, saved: Path, version: Version) -> Forecaster:
        what = f"Version {version.number} of {version.series!r} in MLflow"
        vet(saved, what, self.project, self._config)
        return pyfunc.open_forecaster(saved)

    def _crown(
        self,
        client: MlflowClient,
        new: Version,
        saved: Path,
        *,
        remember: bool,
        pin: Pin | None = None,
    ) -> None:
        name = self.name_of(new.series)
        with self.copies.locked(new.series):
            self.copies.get(new.series)
            old = self._aliased(client, new.series)
            if remember and old and int(old.version) != new.number:
                client.set_model_version_tag(name, str(new.number), _REPLACED, str(old.version))
            client.set_registered_model_alias(name, CHAMPION, str(new.number))
            self.copies.put(new, saved)
            if pin:
                self.copies.pin(new.series, pin)

    def _aliased(self, client: MlflowClient, series: str) -> ModelVersion | None:
        try:
            return client.get_model_version_by_alias(self.name_of(series), CHAMPION)
        except MlflowException as error:
            if is_missing(error):
                return None
            raise

    def _numbered(self, client: MlflowClient, series: str, number: int) -> Version:
        name = self.name_of(series)
        try:
            return _version(series, client.get_model_version(name, str(number)))
        except MlflowException as error:
            if is_missing(error):
                raise NoModelError(
                    f"The model {name} has no version {number}. If it was pruned, name another."
                ) from None
            raise

    def _make_registered_model(self, client: MlflowClient, series: str) -> None:
        tags = {"lagwise.project": self.project, "lagwise.series": series}
        try:
            client.create_registered_model(self.name_of(series), tags)
        except MlflowException as error:
            if error.error_code != "RESOURCE_ALREADY_EXISTS":
                raise


def _version(series: str, found: ModelVersion) -> Version:
    registered = dt.datetime.fromtimestamp(found.creation_timestamp / 1000, dt.UTC)
    return Version(series, int(found.version), str(found.run_id), registered.isoformat())


def _download(version: Version, scratch: str) -> Path:
    with connected() as client:
        try:
            return Path(client.download_artifacts(version.run_id, f"model/{pyfunc.DATA}", scratch))
        except (MlflowException, OSError) as error:
            client.search_experiments(max_results=1)  # Raises if it is MLflow that is down.
            raise LagwiseError(
                f"The files of version {version.number} of {version.series!r} are missing from "
                f"MLflow ({type(error).__name__}). Train again, or roll back."
            ) from None
