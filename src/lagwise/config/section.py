"""What all parts of the config share: refusing misspelt keys, and the types of values."""

from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, model_validator

from lagwise.clock.grid import Span, check_zone
from lagwise.errors import suggest


class Section(BaseModel):
    """A group of settings. An unknown key is refused with the nearest right one."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, use_attribute_docstrings=True, coerce_numbers_to_str=True
    )

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, values: Any) -> Any:
        if isinstance(values, dict):
            for key in values:
                if key not in cls.model_fields:
                    raise ValueError(f"Unknown key {key!r}. {suggest(str(key), cls.model_fields)}")
        return values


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
