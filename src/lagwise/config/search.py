"""The `search` section of a recipe: how hyperparameters are searched, and within what."""

import math
from contextlib import suppress
from typing import Any, Literal, Self

from pydantic import (
    Field,
    FiniteFloat,
    ValidationInfo,
    field_validator,
    model_validator,
)

from lagwise.config.section import Names, Section
from lagwise.errors import suggest
from lagwise.methods import SAMPLERS

TRAINED = "trained"
"""The context of a stored model's config. Its search is over, and need not be installed."""
Choice = bool | int | float | str | None


class Range(Section):
    """The values one parameter may take: from `low` to `high`, or one of `choices`."""

    MAIN_KEY = "choices"
    low: FiniteFloat | None = None
    """The smallest value."""
    high: FiniteFloat | None = None
    """The largest value."""
    log: bool = False
    """Search on a logarithmic scale."""
    integer: bool = False
    """Try whole numbers only."""
    choices: list[Choice] | None = Field(default=None, min_length=1)
    """The values to choose among, in place of `low` and `high`."""
    points: int = Field(default=5, ge=1, le=1000)
    """How many evenly spaced values the grid search takes from `low` to `high`."""

    @field_validator("choices")
    @classmethod
    def _read_numbers(cls, choices: list[Choice] | None) -> list[Choice] | None:
        return None if choices is None else list(dict.fromkeys(map(_as_number, choices)))

    @model_validator(mode="after")
    def _check_bounds(self) -> Self:
        if self.choices is not None:
            if self.low is not None or self.high is not None:
                raise ValueError("Give either low and high, or choices, not both.")
        elif self.low is None or self.high is None:
            raise ValueError("Give both low and high, or a list of choices.")
        elif self.low > self.high:
            raise ValueError(f"low ({self.low:g}) is above high ({self.high:g}). Swap them.")
        elif self.log and self.low <= 0:
            raise ValueError(f"A log scale needs low above zero, not {self.low:g}.")
        elif self.integer and not (self.low.is_integer() and self.high.is_integer()):
            raise ValueError(
                f"An integer range needs whole bounds, not {self.low:g} and {self.high:g}."
            )
        return self

    def __contains__(self, value: object) -> bool:
        if self.low is None or self.high is None:
            return value in (self.choices or [])
        if isinstance(value, bool) or not isinstance(value, int | float):
            return False
        return self.low <= value <= self.high and (not self.integer or value == int(value))


def _as_number(choice: Choice) -> Choice:
    """A choice that spells a number, as `1e-3` does to most readers of YAML, is that number."""
    with suppress(ValueError):
        if isinstance(choice, str) and math.isfinite(float(choice)):
            return float(choice)
    return choice


class StructureConfig(Section):
    """What the search chooses besides the model's parameters."""

    offset: Range | None = None
    """Hours by which the load follows each covariate; below zero, by which it comes first."""
    smoothing: Range | None = None
    """Hours over which each covariate is averaged."""
    transform: list[Literal["none", "log"]] = Field(default_factory=list)
    """The values of `features.transform` to try."""
    members: Names = Field(default_factory=list)
    """Those of `model.members` that may be left out."""

    @field_validator("offset", "smoothing")
    @classmethod
    def _check_hours(cls, values: Range | None, info: ValidationInfo) -> Range | None:
        least = -23 if info.field_name == "offset" else 0
        for hours in (values.choices or [values.low, values.high]) if values else ():
            if not isinstance(hours, int | float) or not least <= hours <= 23:
                raise ValueError(f"Give hours from {least} to 23, not {hours!r}.")
        return values


class SearchConfig(Section):
    """How the model's hyperparameters and its structure are chosen on validation data."""

    method: str = "tpe"
    """tpe, gp, grid, random, pso, ga, sa, aho, qpso, aiwpso, fpso; or none for no search."""
    trials: int | None = Field(default=None, ge=1)
    """How many settings to try. Unset, it is 30, or the whole grid."""
    timeout: float | None = Field(default=None, gt=0)
    """Seconds after which no further trial starts."""
    jobs: int = Field(default=1, ge=1)
    """How many trials run at once, in threads."""
    sample: float | None = Field(default=None, gt=0, le=1)
    """Each trial trains on this share of each weekday's rows. The final fit takes them all."""
    per_weekday: bool = False
    """With `model.per_weekday`, run a search of `trials` for each weekday's model."""
    caution: float = Field(default=0, ge=0)
    """Adopt a change only if it lowers the error by this many standard errors."""
    params: dict[str, Any] = Field(default_factory=dict)
    """Options of the search method, such as `population`."""
    space: dict[str, Range] = Field(default_factory=dict)
    """The model's parameters to search, each with its range."""
    structure: StructureConfig = StructureConfig()

    @field_validator("method", mode="before")
    @classmethod
    def _check_method(cls, method: Any, info: ValidationInfo) -> str:
        name = "none" if method is None or method is False else str(method)
        if name != "none" and name not in SAMPLERS and info.context != TRAINED:
            raise ValueError(
                f"Unknown search {name!r}. {suggest(name, [*SAMPLERS.names(), 'none'])}"
            )
        return name

    @field_validator("space", mode="before")
    @classmethod
    def _drop_nulls(cls, space: Any) -> Any:
        """A null drops a parameter that the recipe underneath would search."""
        if not isinstance(space, dict):
            return space
        return {name: values for name, values in space.items() if values is not None}

    @property
    def enabled(self) -> bool:
        """Whether there is anything to search."""
        return self.method != "none" and bool(self.space or self.structure != StructureConfig())
