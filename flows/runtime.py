"""The public place of `orchestrated`. Importing it does not import Prefect."""

from lagwise.servers.session import orchestrated

__all__ = ["orchestrated"]
