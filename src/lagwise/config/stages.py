"""The sections that a recipe fills for each stage."""

import datetime as dt
import re
from collections.abc import Callable
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    model_serializer,
    model_validator,
)

from lagwise.clock.grid import Span
from lagwise.config.section import Delay, Length, Names, Section, listed
from lagwise.methods import MEMBERS

Treatment = Literal["feature", "replace", "drop"]
Weekday = Literal["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]
Factor = Annotated[float, Field(gt=0, allow_inf_nan=False)]


class BacktestConfig(Section):
    train_start: dt.date | None = None
    test_start: dt.date | None = None
    """By default the last quarter of the history is the test period, up to a year."""
    test_end: dt.date | None = None
    refit: Length | None = None
    """How often the model learns; by default daily if it has members, or else every 28 days."""
    window: Length | None = None
    """Train on a sliding window of this length; by default it expands."""

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        dates = [(key, date) for key, date in self if isinstance(date, dt.date)]
        for (earlier_key, earlier), (key, date) in pairwise(dates):
            if date < earlier:
                raise ValueError(f"{key} {date} lies before {earlier_key} {earlier}.")
        return self


def split_lags(text: str) -> list[Span]:
    """The one to three spans of `1D`, `1..168` or `1D..7D by 1D`."""
    return [Span.parse(part) for part in re.split(r"\.\.|\bby\b", text, maxsplit=2)]


def _check_lags(texts: list[str]) -> list[str]:
    for text in texts:
        if any(span.count == 0 for span in split_lags(text)):
            raise ValueError(f"{text!r}: a lag must be above zero.")
    return texts


def _same_at_every_step(value: Any) -> Any:
    return value if isinstance(value, dict) else dict.fromkeys(LagsByStep.model_fields, value)


Lags = Annotated[Names, AfterValidator(_check_lags)]


class CleanConfig(Section):
    faults: bool = True
    """Take out impossible spikes, zeros and flat lines."""
    holidays: Treatment = "feature"
    """Keep holidays and flag them, replace their load, or drop them from the training rows."""
    bridging: Treatment = "feature"
    """The same for a working day between a holiday and a weekend."""
    band: float | None = Field(None, gt=0)
    """Replace load this many standard deviations from the mean of the last four weeks."""
    max_gap: Delay = "3h"
    """A gap up to this long is short: once filled, it counts as known."""
    factors: dict[dt.date, Factor | dict[str, Factor]] = Field(default_factory=dict)
    """Changes of unit or level that you confirm: `{2025-03-01: 1000}` if the load is a thousand
    times larger from that day on; `{2025-03-01: {north: 1000}}` for one of many series."""

    def factors_of(self, series: str) -> dict[dt.date, float]:
        own = {d: f.get(series) if isinstance(f, dict) else f for d, f in self.factors.items()}
        return {date: factor for date, factor in own.items() if factor}


class LagsByStep(Section):
    subdaily: Lags = Field(default_factory=lambda: ["1D..7D by 1D"])
    daily: Lags = Field(default_factory=lambda: ["1..14"])
    monthly: Lags = Field(default_factory=lambda: ["1..13"])
    """For every step above a day."""


class FeaturesConfig(Section):
    lags: Annotated[LagsByStep, BeforeValidator(_same_at_every_step)] = LagsByStep()
    """Candidate lags, such as `[1..48, 2D..7D by 1D]`; one list, or one for each kind of step."""
    inputs: Names = Field(default_factory=list)
    """Other candidates, by name or by a pattern such as `temperature*`."""
    always: Names = Field(default_factory=list)
    """Inputs that the model gets whatever the selectors say."""
    transform: Literal["none", "log"] = "none"
    """`log` models the logarithm, wherever the load stays well above zero."""
    scaling: Literal["standard", "minmax", "max", "none"] = "standard"
    relative: bool = False
    """Direct strategy: predict the change from the latest load."""


class RowsConfig(Section):
    """Filters on the training rows, applied in this order. By default every row is used."""

    same_season_months: int | None = Field(None, ge=1, le=12)
    """Keep this many calendar months of every year, ending with the forecast's month."""
    drop_special_days: bool = False
    """Drop a row whose target or lags touch a special day; for steps up to a day."""
    weekday: Weekday | None = None
    """Keep the rows of this weekday only."""
    sample: float | None = Field(None, gt=0, le=1)
    """Keep this share of each weekday's rows, drawn at random."""
    last: int | None = Field(None, ge=1)
    """Keep at most this many rows, the latest."""


class SelectorConfig(Section):
    MAIN_KEY = "method"
    method: str
    params: dict[str, Any] = Field(default_factory=dict)


Selectors = Annotated[list[SelectorConfig], BeforeValidator(listed)]


class MemberConfig(Section):
    MAIN_KEY = "name"
    name: str = Field(min_length=1, max_length=100)
    """A member of Lagwise's own, a recipe or a model; with `recipe`, any name."""
    recipe: dict[str, Any] | None = None
    """The sections of a recipe of your own."""

    @model_serializer(mode="wrap")
    def _as_name(self, dump: Callable[[Any], Any]) -> Any:
        return self.name if self.recipe is None else dump(self)


def _check_members(members: list[MemberConfig]) -> list[MemberConfig]:
    names = [member.name for member in members]
    for member in members:
        if names.count(member.name) > 1:
            raise ValueError(f"{member.name!r} is named twice.")
        if member.recipe is not None and member.name in MEMBERS.entries:
            raise ValueError(f"{member.name!r} is a member of Lagwise's own. Choose another name.")
    return members


class PretrainedConfig(Section):
    """Where the member `chronos-2` gets its weights; by default from the Hugging Face hub."""

    revision: str | None = Field(None, min_length=1)
    """The hub's commit to train with; by default the one on this machine, or else the newest."""
    folder: str | None = Field(None, min_length=1)
    """One with `config.json` and `model.safetensors`, in place of the hub."""

    @model_validator(mode="after")
    def _check_one(self) -> Self:
        if self.revision and self.folder:
            raise ValueError("Give a folder or a revision of the hub's, not both.")
        return self


class ModelConfig(Section):
    method: str = "eps-svr"
    params: dict[str, Any] = Field(default_factory=dict)
    strategy: Literal["direct", "recursive"] = "direct"
    """One model for each slot of the horizon, or a one-step model fed its own forecasts."""
    per_weekday: bool = False
    """Separate models for each day of the week."""
    feedback: bool = False
    """Correct each forecast by the part of the recent errors that tends to persist."""
    members: Annotated[
        list[MemberConfig], BeforeValidator(listed), AfterValidator(_check_members)
    ] = Field(default_factory=list)
    """Forecasts that are combined by their recent errors. Without any, the model stands alone."""
    pretrained: PretrainedConfig = PretrainedConfig()


class ValidationConfig(Section):
    length: Length | None = None
    """The time before the test period that selection and search are judged on. Unset, or no
    longer than one step, it is a year; four years for steps above a day."""
    folds: int = Field(3, ge=1, le=100)
    scheme: Literal["rolling", "kfold"] = "rolling"
    """Rolling-origin forecasts, or cross-validation over the training rows."""
    metric: Literal["mae", "rmse", "mape", "pinball", "cost"] = "mae"
    slots: int | None = Field(None, ge=1)
    """Direct strategy: judge on this many evenly spread slots, to save time."""

    @property
    def point_metric(self) -> str:
        """For a comparison with forecasts that have no quantiles, such as the naive one."""
        return "mae" if self.metric in ("pinball", "cost") else self.metric
