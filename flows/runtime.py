"""The public place of `orchestrated`. Importing it does not import Prefect."""

from lagwise.runtime.session import orchestrated

__all__ = ["orchestrated"]
