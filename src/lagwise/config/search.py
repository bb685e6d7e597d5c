"""The `search` section of a recipe: how hyperparameters are searched, and within what."""

import math
from typing import Any, Self

from pydantic import Field, FiniteFloat, ValidationInfo, field_validator, model_validator

from lagwise.config.section import Section
from lagwise.errors import suggest
from lagwise.methods import SAMPLERS

TRAINED = "trained"
"""The context of a stored model's config. Its search is over, and need not be installed."""
Choice = bool | int | float | str | None


class Range(Section):
    """The values one parameter may take: from `low` to `high`, or one of `choices`."""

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
    """YAML reads `1e-3` as text; a choice that spells a number is that number."""
    if not isinstance(choice, str):
        return choice
    try:
        number = float(choice)
    except ValueError:
        return choice
    return number if math.isfinite(number) else choice


class SearchConfig(Section):
    """How the model's hyperparameters are chosen on validation data."""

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
    """Keep `model.params` unless the best trial beats them by this many standard errors."""
    params: dict[str, Any] = Field(default_factory=dict)
    """Options of the search method, such as `population`."""
    space: dict[str, Range] = Field(default_factory=dict)
    """The model's parameters to search, each with its range. A list stands for `choices`."""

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
    def _expand_short_forms(cls, space: Any) -> Any:
        if not isinstance(space, dict):
            return space
        # A null drops a parameter that the recipe underneath would search.
        return {
            name: {"choices": list(values)} if isinstance(values, list | tuple) else values
            for name, values in space.items()
            if values is not None
        }

    @property
    def enabled(self) -> bool:
        """Whether there is anything to search."""
        return self.method != "none" and bool(self.space)
