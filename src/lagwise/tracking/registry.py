"""A project's models in MLflow's registry: one registered model for each series.

A version is made only once its files are stored, and the alias moves only once the version
exists. So whenever a process dies, `champion` names a model that loads.

The workspace keeps a copy of the champion and of the one before. With `fleet.lean` a version is
not sent to MLflow: it has no run, and those copies are all there is of it.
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
from typing import TYPE_CHECKING

from lagwise.config.project import Config
from lagwise.errors import InputError, LagwiseError
from lagwise.forecasting.forecaster import Forecaster
from lagwise.store import services
from lagwise.store.champions import Champions, Pin, Version
from lagwise.store.workspace import slug
from lagwise.tracking.connection import TrackingError, connected, if_found, in_time
from lagwise.tracking.runs import TrackedRun, lay_out
from lagwise.tracking.trust import DATA, open_forecaster, vet

if TYPE_CHECKING:
    from mlflow.entities.model_registry import ModelVersion

CHAMPION = "champion"
_REPLACED = "lagwise.replaced"
ANSWER_SECONDS = 60.0
"""For MLflow to name a champion; five times as long to send its files."""


class NoModelError(InputError):
    """The series has no champion, or no such version."""


@dataclass(frozen=True, eq=False)
class Loaded:
    """A model, and which version it is."""

    model: Forecaster
    version: Version
    note: str | None = None
    """Set if MLflow could not confirm that this is still the champion."""


def model_name(*parts: str) -> str:
    """The name for a project, any product and a series. It is made safe for a `models:/` URI."""
    plain = re.compile(r"(?!.*--)\w[\w-]{0,99}", re.ASCII)
    return ".".join(part if plain.fullmatch(part) else slug(part) for part in parts if part)


class Registry:
    """`config` names the product, and says which models from MLflow may run code.

    Without `keep`, loading a champion leaves the workspace as it is.
    """

    def __init__(self, project: str, config: Config | None = None, *, keep: bool = True) -> None:
        self.project, self._keep = project, keep
        self._config = config and config.for_workers()
        self._product = config.filed_as if config else ""
        self.copies = Champions(project, self._product, config.fleet.renamed if config else None)
        self.outage: TrackingError | None = None
        """Set once MLflow has failed, so that no time is lost on it again."""
        self._probed, self._patience = False, ANSWER_SECONDS

    def name_of(self, series: str) -> str:
        """Its registered model's. That stays as it is when the series is renamed."""
        return model_name(self.project, self._product, self.copies.filed_as(series))

    def uri(self, series: str) -> str:
        """What `mlflow.pyfunc.load_model` takes for the champion."""
        return f"models:/{self.name_of(series)}@{CHAMPION}"

    def register(
        self, series: str, model: Forecaster | Mapping[str, bytes], run: TrackedRun
    ) -> Version:
        """Store `model`, or the files of a saved one, in `run`, and make it the champion."""
        self.copies.get(series)  # A newer format is refused before anything changes.
        with tempfile.TemporaryDirectory() as scratch:
            saved = Path(scratch, "forecaster")
            if isinstance(model, Forecaster):
                model.save(saved)
            else:
                lay_out(model, saved)
            lean = self._config and self._config.fleet.lean
            version = None if lean else self._upload(series, saved, run)
            with self.copies.locked(series):
                if not version:
                    number = 1 + max(self._kept(series), default=0)
                    version = Version(series, number, "", dt.datetime.now(dt.UTC).isoformat())
                elif (old := self._aliased(series)) and int(old.version) != version.number:
                    with connected() as client:
                        new = str(version.number)
                        client.set_model_version_tag(old.name, new, _REPLACED, str(old.version))
                self._set_champion(version, saved)
        return version

    def promote(self, series: str, number: int, pin: Pin | None = None) -> None:
        """Make a version the champion again, once it is seen to load.

        `previous` then gives the one that it first replaced, so a second rollback goes further.
        """
        with tempfile.TemporaryDirectory() as scratch, self.copies.locked(series):
            self._set_champion(*self._fetch(series, number, scratch))
            if pin:
                self.copies.pin(series, pin)

    def champion(self, series: str) -> Version | None:
        """The version that forecasts, if there is one."""
        if own := self.copies.own(series):
            return own[0]
        return _version(series, found) if (found := self._aliased(series)) else None

    def previous(self, series: str) -> int | None:
        """The number of the version that the champion replaced."""
        if own := self.copies.own(series):
            return next((number for number in self._kept(series) if number < own[0].number), None)
        found = self._aliased(series)
        return int(found.tags[_REPLACED]) if found and _REPLACED in found.tags else None

    def load(self, series: str) -> Loaded:
        """The champion; while MLflow is down, the workspace's copy of it."""
        copy, uri = self.copies.get(series), services.tracking_uri()
        # Even to read the workspace's database changes its files, unless a server has it open.
        closed = not self._keep and uri.startswith("sqlite") and not services.running_servers()
        if copy and (closed or not copy[0].run_id):
            return _opened(*copy)
        if closed and uri == services.sqlite_url(services.mlflow_database()):
            raise self._no_champion(series)
        # One quick probe for all series, in place of a round of retries for each.
        if uri.startswith("http") and not self._probed:
            self._probed = True
            if not services.answers(f"{uri.rstrip('/')}/health", seconds=10):
                self.outage = TrackingError(f"MLflow at {services.mlflow_dashboard()} is down.")
        if not self.outage:
            try:
                return self._load_champion(series)
            except TrackingError as error:
                self.outage = error
        if copy is None:
            raise TrackingError(f"{self.outage} The workspace has no copy of {series!r}'s model.")
        note = f"MLflow is down, so this is the last known champion, version {copy[0].number}."
        return _opened(*copy, note)

    def _kept(self, series: str) -> dict[int, tuple[Version, Path]]:
        """The workspace's copies, by number."""
        copies = filter(None, (self.copies.before(series), self.copies.get(series)))
        return {copy[0].number: copy for copy in copies}

    def _upload(self, series: str, saved: Path, run: TrackedRun) -> Version:
        from mlflow.exceptions import MlflowException

        from lagwise.tracking import pyfunc

        name, packed = self.name_of(series), saved.with_name("model")
        with connected() as client:
            pyfunc.package(saved, packed, run.id)
            client.log_artifacts(run.id, str(packed), "model")
            try:
                tags = {"lagwise.project": self.project, "lagwise.series": series}
                client.create_registered_model(name, tags)
            except MlflowException as error:
                if error.error_code != "RESOURCE_ALREADY_EXISTS":
                    raise
            source = f"{run.artifact_uri}/model"
            found = client.create_model_version(name, source, run.id, await_creation_for=0)
        return _version(series, found)

    def _fetch(self, series: str, number: int, scratch: str) -> tuple[Version, Path]:
        """A version, and a folder from which it loads."""
        if self.copies.own(series):
            if number not in (kept := self._kept(series)):
                raise NoModelError(
                    f"{series!r} has no version {number}. With fleet.lean only the last two stay: "
                    f"{' and '.join(map(str, sorted(kept)))}."
                )
            open_forecaster(kept[number][1])
            return kept[number]
        with connected() as client:
            found = if_found(client.get_model_version, name := self.name_of(series), str(number))
        if found is None:
            raise NoModelError(
                f"The model {name} has no version {number}. If it was pruned, name another."
            )
        saved = _download(version := _version(series, found), scratch)
        self._vetted(version, saved)
        return version, saved

    def _set_champion(self, new: Version, saved: Path) -> None:
        """Move the alias, and then the copy. The caller holds the series' lock."""
        copy = self.copies.get(new.series)
        if new.run_id:
            with connected() as client:
                name = self.name_of(new.series)
                client.set_registered_model_alias(name, CHAMPION, str(new.number))
        if copy != (new, saved):
            self.copies.put(new, saved)

    def _load_champion(self, series: str) -> Loaded:
        if not (version := self._champion_in_time(series)):
            raise self._no_champion(series)
        if (copy := self.copies.get(series)) and copy[0] == version:
            with suppress(InputError):  # A damaged copy is fetched again.
                return _opened(*copy)
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
            saved = in_time(5 * ANSWER_SECONDS, partial(_download, version, scratch))
            loaded = self._vetted(version, saved)
            if not self._keep:
                return loaded
            with suppress(LagwiseError, OSError), self.copies.locked(series, seconds=1):
                if self._champion_in_time(series) == version:
                    self.copies.put(version, saved)
        return loaded

    def _no_champion(self, series: str) -> NoModelError:
        product = f" for {self._product}" if self._product else ""
        return NoModelError(
            f"{series!r} has no champion model{product} in the project {self.project!r}. "
            "Run `lagwise train` first."
        )

    def _champion_in_time(self, series: str) -> Version | None:
        """Slow answers add up over many series, so each one above a second uses patience up."""
        began = time.monotonic()
        version = in_time(self._patience, partial(self.champion, series))
        self._patience = min(ANSWER_SECONDS, self._patience + 1 - (time.monotonic() - began))
        return version

    def _vetted(self, version: Version, saved: Path) -> Loaded:
        what = f"Version {version.number} of {version.series!r} in MLflow"
        vet(saved, what, self.project, self._config)
        return _opened(version, saved)

    def _aliased(self, series: str) -> "ModelVersion | None":
        with connected() as client:
            return if_found(client.get_model_version_by_alias, self.name_of(series), CHAMPION)


def _opened(version: Version, saved: Path, note: str | None = None) -> Loaded:
    return Loaded(open_forecaster(saved), version, note)


def _version(series: str, found: "ModelVersion") -> Version:
    registered = dt.datetime.fromtimestamp(found.creation_timestamp / 1000, dt.UTC)
    return Version(series, int(found.version), str(found.run_id), registered.isoformat())


def _download(version: Version, scratch: str) -> Path:
    from mlflow.exceptions import MlflowException

    with connected() as client:
        try:
            return Path(client.download_artifacts(version.run_id, f"model/{DATA}", scratch))
        except (MlflowException, OSError) as error:
            client.search_experiments(max_results=1)  # Raises if it is MLflow that is down.
            raise LagwiseError(
                f"The files of version {version.number} of {version.series!r} are missing from "
                f"MLflow ({type(error).__name__}). Train again, or roll back."
            ) from None
