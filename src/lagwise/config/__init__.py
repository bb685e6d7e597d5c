"""The project's settings, checked by pydantic."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from lagwise.config.loading import load_config
    from lagwise.config.project import Config

__all__ = ["Config", "load_config"]


def __getattr__(name: str) -> Any:
    # Lazy, so that importing one section does not import all the others.
    if name not in __all__:
        raise AttributeError(name)
    from lagwise.config import loading

    return getattr(loading, name)
