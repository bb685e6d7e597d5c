"""The project's settings, checked by pydantic."""

from lagwise.config.loading import load_config
from lagwise.config.project import Config

__all__ = ["Config", "load_config"]
