"""A project's whole config."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import Field, StringConstraints, ValidationError, model_validator

from lagwise.config.calendar import CalendarConfig
from lagwise.config.data import DataConfig
from lagwise.config.fleet import FleetConfig
from lagwise.config.layers import explain, merge, nest
from lagwise.config.operations import OperationsConfig
from lagwise.config.search import SearchConfig
from lagwise.config.section import Section
from lagwise.config.stages import (
    BacktestConfig,
    CleanConfig,
    FeaturesConfig,
    ForecastConfig,
    MemberConfig,
    ModelConfig,
    RowsConfig,
    Selectors,
    ValidationConfig,
)
from lagwise.errors import InputError
from lagwise.methods import MEMBERS, PARTIALLY_LINEAR

RECIPE_SECTIONS = (
    "forecast", "backtest", "clean", "features", "rows", "select", "model", "search", "validation",
)  # fmt: skip
MODEL_SECTIONS = ("seed", "calendar", *RECIPE_SECTIONS)
"""The settings that decide what is forecast from a given series."""


class Config(Section):
    """The recipe's settings, overlaid with the project's and then the command line's."""

    name: Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=100)] = (
        "lagwise"
    )
    """The project's name in MLflow and Prefect."""
    recipe: str = "auto"
    seed: int = Field(0, ge=0, lt=2**31)
    data: DataConfig = Field(default_factory=DataConfig)
    calendar: CalendarConfig = Field(default_factory=CalendarConfig)
    forecast: ForecastConfig = Field(default_factory=ForecastConfig)
    backtest: BacktestConfig = Field(default_factory=BacktestConfig)
    clean: CleanConfig = Field(default_factory=CleanConfig)
    features: FeaturesConfig = Field(default_factory=FeaturesConfig)
    rows: RowsConfig = Field(default_factory=RowsConfig)
    select: Selectors = Field(default_factory=list)
    model: ModelConfig = Field(default_factory=ModelConfig)
    search: SearchConfig = Field(default_factory=SearchConfig)
    validation: ValidationConfig = Field(default_factory=ValidationConfig)
    operations: OperationsConfig = Field(default_factory=OperationsConfig)
    fleet: FleetConfig = Field(default_factory=FleetConfig)

    @model_validator(mode="after")
    def _refuse_former_names(self) -> Self:
        factors = (one for one in self.clean.factors.values() if isinstance(one, dict))
        named = {
            "fleet.retired": self.fleet.retired,
            "clean.factors": [name for one in factors for name in one],
            "calendar.holidays": self.calendar.series,
        }
        for key, names in named.items():
            for old in self.fleet.renamed.keys() & names:
                raise ValueError(f"{key} names {old!r}, which is now {self.fleet.renamed[old]!r}.")
        return self

    @property
    def reading(self) -> DataConfig:
        """`data`, which is also to read the price columns of `forecast.costs`."""
        if not ((costs := self.forecast.costs) and costs.columns):
            return self.data
        return self.data.model_copy(update={"known": costs.beside(self.data.known)})

    @property
    def by_slot(self) -> bool:
        """Whether the model is the one that `steady` and its like refit every day, slot by slot."""
        model = self.model
        plain = model.strategy == "direct" and not model.per_weekday and self.rows == RowsConfig()
        return plain and model.method == PARTIALLY_LINEAR

    @property
    def members(self) -> list[MemberConfig]:
        """`model.members`; none if they are `auto`'s, and another setting has changed its model."""
        own = any(member.name in MEMBERS.entries for member in self.model.members)
        changed = self.model.method == PARTIALLY_LINEAR and not self.by_slot
        return [] if own and changed else self.model.members

    @property
    def refit(self) -> str:
        """`backtest.refit`, or its default."""
        return self.backtest.refit or ("1D" if self.members else "28D")

    def updated(self, settings: Mapping[str, Any]) -> "Config":
        """A copy with `settings` changed, such as `{"backtest.refit": "7D"}`."""
        return check_config(merge(self.model_dump(), nest(settings)), "Settings")

    def with_keys(self, section: str, **values: Any) -> "Config":
        """A copy with keys of one section changed. Unlike `updated`, it checks nothing."""
        return self.model_copy(update={section: getattr(self, section).model_copy(update=values)})

    def with_factors_of(self, project: "Config") -> "Config":
        """With the factors and the own days that the user has given in `project`, maybe since
        training."""
        own = self.model_copy(update={"calendar": self.calendar.with_days_of(project.calendar)})
        return own.with_keys("clean", factors=project.clean.factors)

    def for_workers(self) -> "Config":
        """Without any credential: it goes to other processes, and into the cache."""
        issuing = self.operations.forecast.model_copy(update={"file": None, "sql": None})
        retrain, monitor = self.operations.retrain, self.operations.monitor
        operations = OperationsConfig(
            forecast=issuing,
            retrain=retrain,
            monitor=monitor,
            allow_pickle=self.operations.allow_pickle,
        )
        fleet = self.fleet.model_copy(update={"totals": {}})  # Its address may hold a key.
        changes = {"data": self.data.redacted(), "operations": operations, "fleet": fleet}
        return self.model_copy(update=changes)

    def model_settings(self) -> dict[str, Any]:
        """The settings that decide the forecasts, as JSON values. They hold no credential."""
        return self.model_dump(mode="json", include=set(MODEL_SECTIONS)) | self._per()

    def training_settings(self, sections: tuple[str, ...] = MODEL_SECTIONS) -> dict[str, Any]:
        """The settings that decide a trained model: all but those of its test.

        Keys at their default are left out, so that a key of a later release voids no model.
        """
        untested = self.with_keys("backtest", test_start=None, test_end=None, refit=None)
        settings = untested.model_dump(mode="json", exclude_defaults=True, include=set(sections))
        return {key: settings.get(key) for key in sections} | self._per()

    def _per(self) -> dict[str, Any]:
        """The one key of `data` that is about the model, and not about reading."""
        return {"data": {"per": self.data.per}} if self.data.per else {}


def check_config(values: Mapping[str, Any], source: str, context: str | None = None) -> Config:
    """Validate `values`; a fault becomes one message that names `source` and the key."""
    try:
        return Config.model_validate(dict(values), context=context)
    except ValidationError as error:
        raise InputError(f"{source}: {explain(error)}") from None
