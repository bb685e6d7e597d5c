"""Checks of an estimator's options, worded for the person who wrote the recipe."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from lagwise.errors import InputError


@dataclass(frozen=True)
class Allowed:
    """The values an option takes: numbers in a range, some literal values, or both."""

    kind: type | None = None
    low: float = 0.0
    high: float = math.inf
    above_low: bool = False
    also: tuple[Any, ...] = ()

    def __contains__(self, value: Any) -> bool:
        if any(isinstance(value, type(other)) and value == other for other in self.also):
            return True
        if self.kind is None or isinstance(value, bool) or not isinstance(value, self.kind):
            return False
        number: Any = value
        above = number > self.low if self.above_low else number >= self.low
        return bool(above and number <= self.high and math.isfinite(number))

    def __str__(self) -> str:
        choices = ["null" if value is None else repr(value) for value in self.also]
        if self.kind is not None:
            noun = "a whole number" if self.kind is Integral else "a number"
            upper = f" up to {self.high:g}" if self.high < math.inf else ""
            choices.insert(0, f"{noun} {'above' if self.above_low else 'from'} {self.low:g}{upper}")
        return " or ".join(choices)


POSITIVE = Allowed(Real, above_low=True)
NOT_NEGATIVE = Allowed(Real)
SHARE = Allowed(Real, high=1, above_low=True)
COUNT = Allowed(Integral, low=1)
OPTIONAL_COUNT = Allowed(Integral, low=1, also=(None,))
FLAG = Allowed(also=(True, False))


def check_options(estimator: Any, rules: Mapping[str, Allowed]) -> None:
    """Refuse the first of the estimator's options that breaks its rule."""
    for name, value in estimator.get_params(deep=False).items():
        if name in rules and value not in rules[name]:
            raise InputError(
                f"{type(estimator).__name__}: {name} is {value!r}. It must be {rules[name]}."
            )
