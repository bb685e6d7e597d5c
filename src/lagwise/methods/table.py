"""From a method's name to its class: Lagwise's own, a plug-in's, or any by its dotted name."""

import inspect
import pkgutil
import re
from collections.abc import Mapping, MutableMapping
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from typing import Any

from lagwise.errors import InputError, suggest


@dataclass(frozen=True)
class MethodTable:
    """Maps names to `"module:Class"`. Other packages add theirs as entry points of `group`."""

    stage: str
    entries: MutableMapping[str, str]
    group: str = ""

    def names(self) -> list[str]:
        """Lagwise's own methods, then those that installed packages add."""
        return list({**self.entries, **_entry_points(self.group)})

    def __contains__(self, name: str) -> bool:
        return name in self.entries or name in _entry_points(self.group) or is_dotted(name)

    def load(self, name: str) -> Any:
        """The class that `name` stands for."""
        if name not in self:
            raise InputError(f"Unknown {self.stage} {name!r}. {suggest(name, self.names())}")
        try:
            found = pkgutil.resolve_name(self._place(name))
        except (ImportError, AttributeError) as error:
            raise InputError(
                f"The {self.stage} {name!r} cannot be imported: {error}. Check its name, and that "
                "its package is installed."
            ) from error
        if not isinstance(found, type):
            raise InputError(f"The {self.stage} {name!r} is not a class.")
        return found

    def options(self, name: str) -> list[str]:
        """The names of the method's constructor arguments."""
        return list(inspect.signature(self.load(name)).parameters)

    def check(self, name: str, params: Mapping[str, Any]) -> None:
        """Refuse a parameter that the method does not have."""
        options = inspect.signature(self.load(name)).parameters
        takes_any = any(option.kind is option.VAR_KEYWORD for option in options.values())
        for key in params:
            if key not in options and not takes_any:
                raise InputError(
                    f"The {self.stage} {name!r} has no parameter {key!r}. {suggest(key, options)}"
                )

    def build(self, name: str, params: Mapping[str, Any], **offered: Any) -> Any:
        """Construct a method.

        Args:
            name: A name of the table, or the dotted name of a class.
            params: Its options. One that it does not have is an `InputError`.
            **offered: What the run knows, such as the seed; passed only if the method takes it.

        >>> from lagwise.models import MODELS
        >>> MODELS.build("ls-svm", {"C": 10}, random_state=1)
        LeastSquaresSVM(C=10)
        >>> MODELS.build("sklearn.linear_model.Ridge", {"alpha": 2}, random_state=1)
        Ridge(alpha=2, random_state=1)
        """
        self.check(name, params)
        options = self.options(name)
        given = {key: value for key, value in offered.items() if key in options} | dict(params)
        if is_dotted(name):
            given = {key: self._argument(key, value, offered) for key, value in given.items()}
        try:
            return self.load(name)(**given)
        except TypeError as error:
            raise InputError(f"The {self.stage} {name!r} cannot be built: {error}.") from error

    def packages(self, name: str) -> list[str]:
        """The installed distributions that bring a method which is not Lagwise's own."""
        if name in self.entries:
            return []
        if name in _entry_points(self.group) and (found := _entry_points(self.group)[name].dist):
            return [found.name]
        return _distributions().get(name.partition(".")[0], [])

    def _place(self, name: str) -> str:
        if name in self.entries or is_dotted(name):
            return self.entries.get(name, name)
        return _entry_points(self.group)[name].value

    def _argument(self, key: str, value: Any, offered: Mapping[str, Any]) -> Any:
        """YAML cannot spell the objects that scikit-learn's wrappers take, so they go by name."""
        if key == "score_func" and isinstance(value, str):
            known = vars(pkgutil.resolve_name("sklearn.feature_selection"))
            scores = [name for name in known if name.endswith("_regression")]
            if value not in scores:
                raise InputError(f"There is no score_func {value!r}. {suggest(value, scores)}")
            return known[value]
        inner = {"method": value} if key == "estimator" and isinstance(value, str) else value
        if isinstance(inner, dict) and is_dotted(str(inner.get("method"))):
            return self.build(inner["method"], inner.get("params") or {}, **offered)
        return value


def is_dotted(name: str) -> bool:
    """Whether `name` is that of a class in a module, such as `sklearn.svm.SVR`."""
    return re.fullmatch(r"([A-Za-z]\w*\.)+[A-Z]\w*", name) is not None


@cache
def _entry_points(group: str) -> dict[str, metadata.EntryPoint]:
    return {point.name: point for point in metadata.entry_points(group=group)} if group else {}


@cache
def _distributions() -> Mapping[str, list[str]]:
    return metadata.packages_distributions()
