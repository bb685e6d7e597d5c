"""A stage's table of methods: the name used in a recipe, and the class behind it."""

import importlib
import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from lagwise.errors import InputError, suggest


@dataclass(frozen=True)
class MethodTable:
    """Maps names to `"module:Class"`, so that only the method in use is imported."""

    stage: str
    entries: Mapping[str, str]

    def __contains__(self, name: str) -> bool:
        return name in self.entries

    def load(self, name: str) -> Any:
        """The class registered as `name`."""
        if name not in self.entries:
            raise InputError(f"Unknown {self.stage} {name!r}. {suggest(name, self.entries)}")
        module, _, attribute = self.entries[name].partition(":")
        return getattr(importlib.import_module(module), attribute)

    def options(self, name: str) -> list[str]:
        """The names of the method's constructor arguments."""
        return list(inspect.signature(self.load(name)).parameters)

    def check(self, name: str, params: Mapping[str, Any]) -> None:
        """Refuse a parameter that the method does not have."""
        options = self.options(name)
        for key in params:
            if key not in options:
                raise InputError(
                    f"The {self.stage} {name!r} has no parameter {key!r}. {suggest(key, options)}"
                )

    def build(self, name: str, params: Mapping[str, Any], **offered: Any) -> Any:
        """Construct the method with `params`, and those of `offered` that it takes.

        `offered` is what the run knows and the user need not repeat, such as the seed.
        """
        self.check(name, params)
        options = self.options(name)
        taken = {key: value for key, value in offered.items() if key in options}
        return self.load(name)(**{**taken, **params})
