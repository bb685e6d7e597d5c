"""The section for running many series."""

from pydantic import Field

from lagwise.config.section import Section


class FleetConfig(Section):
    workers: int | None = Field(default=None, ge=1)
    """How many series run at once on this machine; by default one for each core."""
    dask: str | None = None
    """The address of a Dask scheduler, such as tcp://10.0.0.5:8786, to run them on instead."""
    cache_mb: int = Field(default=1000, ge=0)
    """Room in the workspace for the results of stages, which are reused; 0 turns reuse off."""
