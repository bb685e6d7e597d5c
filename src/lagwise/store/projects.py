"""Which project a command means, and the config that each project was last trained with."""

import re
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, Field, field_serializer

from lagwise.config.addresses import HIDDEN, VARIABLE, redact
from lagwise.config.data import DataConfig
from lagwise.config.layers import nest
from lagwise.config.loading import chosen_product, load_config
from lagwise.config.project import Config, check_config
from lagwise.errors import InputError
from lagwise.formats import read_json, write_json
from lagwise.store.migrations import projects as migrations
from lagwise.store.workspace import Workspace

DEMO = "lagwise-demo"
_FILE = "project.json"
_DATA_CHOICES = ("sources", "sql", "target", "series")
_SECRET = re.compile(r"(operations\.)?(notify|heartbeat)")


class Project(BaseModel):
    """Where a run's settings come from."""

    model_config = ConfigDict(extra="forbid", hide_input_in_errors=True)

    config_file: str | None = Field(
        default=None,
        title="Config file",
        description="The path of the project's lagwise.yaml. Without one, the settings of the "
        "last training apply.",
    )
    settings: dict[str, Any] = Field(
        default_factory=dict,
        repr=False,
        title="Settings",
        description='Changes to the config for this run, such as {"search.trials": 10}.',
    )

    @field_serializer("settings")
    def _hide_credentials(self, settings: dict[str, Any]) -> Any:
        # Prefect stores a flow's parameters, and shows them in its dashboard.
        return without_credentials(settings)

    @property
    def one_off(self) -> bool:
        """Whether the settings name the data for this run, in place of the project's config."""
        data = nest(self.settings).get("data")
        return isinstance(data, dict) and not data.keys().isdisjoint(_DATA_CHOICES)

    def load(self) -> Config:
        """The config to train with. If it names no data, the last training's config is the base."""
        config = self.as_given()
        if not _has_source(config.data):
            config = self._continuing(config, self._remembered(config))
        return self._for_product(config)

    def recall(self) -> Config:
        """The config to operate a trained project with: what it leaves open is as in training."""
        config = self.as_given()
        last = self._remembered(config)
        if last and self.config_file and config.name != load_config(Path(self.config_file)).name:
            return Project(settings=self.settings).recall()  # The file is another project's.
        return self._for_product(self._continuing(config, last))

    def each_product(self, config: Config) -> dict[str, "Project"]:
        """By name, the project for each product of its `config` that is asked for."""
        if not config.products or self.as_given().product:
            return {config.product: self}
        return {name: self.of_product(name) for name in config.products}

    def one_product(self, config: Config) -> None:
        """Refuse to guess which product is meant."""
        if len(names := self.each_product(config)) > 1:
            raise InputError(f"Name one of the products {', '.join(names)} with --product.")

    def of_product(self, name: str) -> "Project":
        return self.model_copy(update={"settings": self.settings | {"product": name}})

    def _for_product(self, config: Config) -> Config:
        if config.continued_as and (named := self.as_given().continued_as):
            config.of_product(named)  # A misspelt name would leave the record behind.
        elif config.products and not config.continued_as:
            config = config.model_copy(update={"continued_as": _successor(config)})
        return chosen_product(config, self.settings)

    def as_given(self) -> Config:
        """The config of the file and the settings alone."""
        return load_config(Path(self.config_file) if self.config_file else None, self.settings)

    def _remembered(self, config: Config) -> Config | None:
        named = self.config_file is not None or "name" in self.settings
        return remembered(config.name if named else None)

    def _continuing(self, config: Config, last: Config | None) -> Config:
        if last is None:
            if _has_source(config.data):
                return config
            known = ", ".join(project_names())
            here = f"There is no project {config.name!r} (there is: {known})"
            raise InputError(
                f"{here if known else 'No project has been trained here'}, and no data is named. "
                "Start with `lagwise train FILE --timezone ZONE`, or `lagwise init FILE`."
            )
        given = config.data.model_dump(exclude_defaults=True)
        if "location" in config.data.model_fields_set:
            given["location"] = config.data.location  # An empty list ends the fetching.
        if self.config_file is None:
            settings = nest(self.settings)
            if "data" in settings:
                settings["data"] = given
            if "calendar" in settings:
                settings["calendar"] = config.calendar.model_dump(exclude_defaults=True)
            if "recipe" in settings:
                kept = {"name", "seed", "data", "calendar", "forecast", "operations", "fleet"}
                last = config.updated(last.model_dump(include=kept | {"products", "continued_as"}))
            config = last.updated(settings)
        elif not _has_source(config.data) or config.data.redacted().sources == last.data.sources:
            data = {**last.data.model_dump(exclude_defaults=True), **given}
            # Key by key, or a new timeout would send the requests to another server.
            data["feed"] = last.data.feed.model_dump() | config.data.feed.model_dump(
                exclude_unset=True
            )
            config = config.model_copy(update={"data": DataConfig.model_validate(data)})
        _refuse_hidden_sources(config)
        return config


def _successor(config: Config) -> str:
    """The product that goes on with the project's one forecast: the first with the same timing."""
    last, folder = remembered(config.name), Workspace.current().project(config.name)
    if last and last.products:
        return last.continued_as
    if not (last or any(folder.glob("forecasts/*/*.parquet"))):
        return ""
    old, products = (
        (last or config).forecast,
        config.model_copy(update={"product": ""}).each_product(),
    )
    alike = {
        one.product: new.issue_time == old.issue_time
        for one in products
        if ((new := one.forecast).horizon, new.stride) == (old.horizon, old.stride)
    }
    if not alike:
        stride = f", stride: {old.stride}" if old.stride else ""
        raise InputError(
            "None of the products goes on with the forecast that the project has made so far. Add "
            f'one, such as `main: {{issue_time: "{old.issue_time}", horizon: {old.horizon}'
            f"{stride}}}`, or name it in `continued_as`."
        )
    return max(alike, key=alike.__getitem__)


def remember(config: Config) -> None:
    """Keep `config` as its project's latest, without any credential."""
    path = Workspace.current().project(config.name) / _FILE
    read_json(path, dict)  # A newer format is refused.
    write_json(path, indent=1, config=public_settings(config.whole()))


def remembered(name: str | None) -> Config | None:
    """The last config of the project `name`; for None, that of the project trained last."""
    files = _files() if name is None else [Workspace.current().project(name) / _FILE]
    return _read(files[0]) if files and files[0].exists() else None


def project_names() -> list[str]:
    """The workspace's projects, the one trained last first."""
    return [_read(file).name for file in _files()]


def public_settings(config: Config) -> dict[str, Any]:
    """The whole config as JSON values, fit to be logged."""
    unused = None if config.products else {"products", "product", "continued_as"}
    settings: dict[str, Any] = without_credentials(config.model_dump(mode="json", exclude=unused))
    return settings


def without_credentials(value: Any) -> Any:
    """`value` with the user, password and query of every URL in it hidden."""
    if isinstance(value, dict):
        return {
            key: (_hidden if _SECRET.fullmatch(str(key)) else without_credentials)(item)
            for key, item in value.items()
        }
    if isinstance(value, list | tuple):
        return [without_credentials(item) for item in value]
    return redact(value) if isinstance(value, str) else value


def _hidden(address: Any) -> Any:
    """Hide a channel's whole address, since its secret may be any part of it."""
    if isinstance(address, list | tuple):
        return [_hidden(each) for each in address]
    return address if not address or VARIABLE.fullmatch(str(address)) else HIDDEN


def _files() -> list[Path]:
    files = (Workspace.current().root / "projects").glob(f"*/{_FILE}")
    # The demo is nobody's project, so it comes last.
    return sorted(files, key=lambda file: (file.parent.name == DEMO, -file.stat().st_mtime_ns))


def _read(path: Path) -> Config:
    if (settings := read_json(path, migrations.config)) is None:
        raise InputError(f"{path} is damaged. Delete it, and train the project again.")
    return check_config(settings, str(path))


def _has_source(data: DataConfig) -> bool:
    return bool(data.sources or data.sql)


def _refuse_hidden_sources(config: Config) -> None:
    data = config.data
    for source in (data, *data.weather_tables.values()):
        for url in (*source.sources, source.sql.url if source.sql else "", data.feed.url or ""):
            if "***" in url:
                raise InputError(
                    f"{url} may hold a credential, so the project {config.name!r} did not keep it. "
                    "Give it again, or write its secret parts as ${VARIABLE}."
                )
