"""A project's whole config."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import Field, StringConstraints, ValidationError, model_validator

from lagwise.config.calendar import CalendarConfig
from lagwise.config.data import DataConfig
from lagwise.config.fleet import FleetConfig
from lagwise.config.forecast import ForecastConfig, Products, refuse_shared_destinations
from lagwise.config.layers import explain, merge, nest
from lagwise.config.operations import IssueConfig, OperationsConfig
from lagwise.config.plan import PlanConfig
from lagwise.config.search import SearchConfig
from lagwise.config.section import Section, given
from lagwise.config.stages import (
    BacktestConfig,
    CleanConfig,
    FeaturesConfig,
    MemberConfig,
    ModelConfig,
    RowsConfig,
    Selectors,
    ValidationConfig,
)
from lagwise.errors import InputError, suggest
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
    plan: PlanConfig = Field(default_factory=PlanConfig)
    operations: OperationsConfig = Field(default_factory=OperationsConfig)
    fleet: FleetConfig = Field(default_factory=FleetConfig)
    products: Products = Field(default_factory=dict)
    """Several forecasts, each with its own schedule, champion, record and deliveries."""
    product: str = ""
    """The one of `products` that a job works on."""
    continued_as: str = ""
    """The product that has the record and the champion from before there were `products`."""

    @model_validator(mode="after")
    def _refuse_former_names(self) -> Self:
        factors = (one for one in self.clean.factors.values() if isinstance(one, dict))
        named = {
            "fleet.retired": self.fleet.retired,
            "clean.factors": [name for one in factors for name in one],
            "calendar.holidays": self.calendar.series,
            "forecast.capacity": self.limited,
        }
        for key, names in named.items():
            for old in self.fleet.renamed.keys() & names:
                raise ValueError(f"{key} names {old!r}, which is now {self.fleet.renamed[old]!r}.")
        return self

    def of_product(self, name: str = "", changes: Mapping[str, Any] | None = None) -> "Config":
        """The config in which `forecast` and `operations.forecast` are one product's.

        Without a `name` that is the one which the project began with, or else the first.
        `changes` are settings of those two sections that count even above the product's own.
        """
        # After one call, every product holds the project's settings, and `forecast` no longer does.
        shared = {} if self.product else given(self.forecast) | given(self.operations.forecast)
        products = {
            k: one.model_copy(update=shared | given(one)) for k, one in self.products.items()
        }
        if name and name not in products:
            hint = suggest(name, products) if products else "The config has no `products`."
            raise InputError(f"There is no product {name!r}. {hint}")
        if not products:
            return self
        name = name or max(products, key=self.continued_as.__eq__)
        products[name] = products[name].model_copy(update=changes)
        refuse_shared_destinations(products)
        forecast, issuing = (
            section().model_copy(
                update={k: v for k, v in given(products[name]).items() if k in section.model_fields}
            )
            for section in (ForecastConfig, IssueConfig)
        )
        own = self.model_copy(update={"products": products, "product": name, "forecast": forecast})
        return own.with_keys("operations", forecast=issuing)

    def whole(self) -> "Config":
        """The project's config again, after `of_product`. Its products hold all their settings."""
        plain = self.model_copy(update={"product": "", "forecast": ForecastConfig()})
        return plain.with_keys("operations", forecast=IssueConfig()) if self.product else self

    def each_product(self) -> list["Config"]:
        """The config of each product; this one alone if there are none."""
        return [*map(self.of_product, self.products)] or [self]

    @property
    def filed_as(self) -> str:
        """The product's name in paths, models and deployments. The project's first has none."""
        return "" if self.product == self.continued_as else self.product

    def key_of(self, destination: str) -> str:
        """The setting that names the `file` or the `sql` table."""
        return (
            f"{f'products.{self.product}' if self.product else 'operations.forecast'}.{destination}"
        )

    @property
    def title(self) -> str:
        """The project and any product, as a reader is told."""
        return f"{self.name} {self.product}".strip()

    @property
    def reading(self) -> DataConfig:
        """`data`, which is also to read the price columns of every product's `costs`."""
        if not self.prices:
            return self.data
        named = {name.casefold(): name for name in self.data.known}
        named |= {key: one for one in self.prices if (key := one.casefold()) not in named}
        return self.data.model_copy(update={"known": [*named.values()]})

    @property
    def prices(self) -> list[str]:
        """The columns that `costs` names, here or in any product."""
        timings = (self.forecast, *self.products.values())
        return [column for one in timings if one.costs for column in one.costs.columns]

    @property
    def limited(self) -> list[str]:
        """The series that a `capacity` names, here or in any product."""
        each = (one.capacity for one in (self.forecast, *self.products.values()))
        return [name for own in each if isinstance(own, dict) for name in own]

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
        nowhere = {"file": None, "sql": None}
        issuing = self.operations.forecast.model_copy(update=nowhere)
        products = {name: one.model_copy(update=nowhere) for name, one in self.products.items()}
        silent = {"forecast": issuing, "notify": [], "heartbeat": None}
        operations = self.operations.model_copy(update=silent)
        fleet = self.fleet.model_copy(update={"totals": {}})  # Its address may hold a key.
        changes = {"data": self.data.redacted(), "operations": operations, "fleet": fleet}
        return self.model_copy(update=changes | {"products": products})

    def model_settings(self) -> dict[str, Any]:
        """The settings that decide the forecasts, as JSON values. They hold no credential."""
        return self.model_dump(mode="json", include=set(MODEL_SECTIONS)) | self._per()

    def training_settings(self, sections: tuple[str, ...] = MODEL_SECTIONS) -> dict[str, Any]:
        """The settings that decide a trained model: all but its test and the capacity.

        Keys at their default are left out, so that a key of a later release voids no model.
        """
        untested = self.with_keys("backtest", test_start=None, test_end=None, refit=None)
        untested = untested.with_keys("forecast", capacity=None)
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
