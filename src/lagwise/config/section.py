"""What all parts of the config share: refusing misspelt keys, and the types of values."""

import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, model_validator

from lagwise.clock.grid import Span, check_zone
from lagwise.config.addresses import is_url, redact
from lagwise.errors import suggest


class Section(BaseModel):
    """A group of settings. An unknown key is refused with the nearest right one."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, use_attribute_docstrings=True, coerce_numbers_to_str=True
    )
    MAIN_KEY: ClassVar[str] = ""
    """The key whose value alone, a text or a list, may stand for the section."""

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, values: Any) -> Any:
        if cls.MAIN_KEY and isinstance(values, str | list | tuple):
            return {cls.MAIN_KEY: values}
        for key in values if isinstance(values, dict) else ():
            if key not in cls.model_fields:
                raise ValueError(f"Unknown key {key!r}. {suggest(str(key), cls.model_fields)}")
        return values

    def anchored(self, folder: Path) -> Self:
        """The same, with relative paths taken from `folder`, also those of SQLite's URLs."""

        def path(name: str) -> str:
            elsewhere = is_url(name) or name.startswith("${")
            return name if elsewhere else str(folder / Path(name).expanduser())

        def url(name: str) -> str:
            return re.sub(r"^(sqlite[+\w]*:///)([^:]+)$", lambda it: it[1] + path(it[2]), name)

        return self._rewritten({"sources": path, "file": path, "totals": path, "url": url})

    def redacted(self) -> Self:
        """The same without what could be a credential: fit to log, not to read data with."""
        return self._rewritten({"sources": redact, "url": redact})

    def _rewritten(self, rules: Mapping[str, Callable[[str], str]]) -> Self:
        """The same, with the rule for each key applied to its texts, in all sections within."""

        def new(value: Any, key: str = "") -> Any:
            if isinstance(value, Section):
                return value._rewritten(rules)
            if isinstance(value, dict):
                return {name: new(one) for name, one in value.items()}
            if value is None or key not in rules:
                return value
            return [*map(rules[key], value)] if isinstance(value, list) else rules[key](value)

        return self.model_copy(update={key: new(value, key) for key, value in given(self).items()})


def _check_span(text: Any) -> str:
    Span.parse(text)
    return str(text)


def _check_positive(text: str) -> str:
    if Span.parse(text).count == 0:
        raise ValueError(f"{text!r} is empty. Give a length above zero.")
    return text


def given(section: BaseModel) -> dict[str, Any]:
    """The keys of `section` that were set, and their values."""
    return {key: getattr(section, key) for key in section.model_fields_set}


def listed(value: Any) -> Any:
    """Let one value stand for a list of one."""
    if value is None:
        return []
    return value if isinstance(value, list | tuple) else [value]


Delay = Annotated[str, BeforeValidator(_check_span)]
"""Text that `Span.parse` reads."""
Length = Annotated[Delay, AfterValidator(_check_positive)]
"""The same, above zero."""
Zone = Annotated[str, AfterValidator(check_zone)]
Names = Annotated[list[str], BeforeValidator(listed)]
