"""The section for running many series."""

from graphlib import CycleError, TopologicalSorter
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, TypeAdapter, ValidationError

from lagwise.config.section import Names, Section, listed
from lagwise.errors import InputError
from lagwise.series.hierarchy import Hierarchy


def _check_totals(value: Any) -> Any:
    if isinstance(value, str):
        return value
    try:
        given = TypeAdapter(dict[Any, Annotated[list[str | int], BeforeValidator(listed)]])
        totals = {str(k): [*map(str, v)] for k, v in given.validate_python(value or {}).items()}
        Hierarchy.of(totals)
    except ValidationError:
        raise ValueError("Give each total's members, as in {north: [a, b]}, or a file.") from None
    except InputError as error:
        raise ValueError(str(error).removeprefix("fleet.totals: ")) from None
    if empty := [name for name, members in totals.items() if not members]:
        raise ValueError(f"{empty[0]!r} has no members.")
    return totals


def _check_renamed(renamed: dict[str, str]) -> dict[str, str]:
    try:
        TopologicalSorter({old: [new] for old, new in renamed.items()}).prepare()
    except CycleError as error:
        raise ValueError(f"{error.args[1][0]!r} would end up with the name that it has.") from None
    if not all(name.strip() for name in renamed.values()):
        raise ValueError("Give each series its new name, as in {north: north_1}.")
    return renamed


class FleetConfig(Section):
    workers: int | None = Field(default=None, ge=1)
    """How many series run at once on this machine; by default one for each core."""
    dask: str | None = None
    """The address of a Dask scheduler, such as tcp://10.0.0.5:8786, to train them on instead."""
    shared_workspace: bool = False
    """The Dask workers have the workspace too: they reuse stages, and store backfills."""
    cache_mb: int = Field(default=1000, ge=0)
    """Room in the workspace for the results of stages, which are reused; 0 turns reuse off."""
    designs: int | None = Field(default=None, ge=1)
    """Search for only so many typical series, and give each other one the nearest's design."""
    lean: bool = False
    """One MLflow run for a job, none for each series, and the models in the workspace alone."""
    totals: Annotated[dict[str, list[str]] | str, BeforeValidator(_check_totals)] = Field({})
    """Each total's members, or a table that names each series' parent."""
    parent_column: Names = Field(["parent"])
    """In that table. Each further column is the parent of the one before."""
    retired: Names = Field([])
    """Series that have ended. They are no longer forecast or watched, and their history stays."""
    renamed: Annotated[dict[str, str], AfterValidator(_check_renamed)] = Field({})
    """`{OLD: NEW}`: a series goes on under another name, with its history, forecasts and model."""

    @property
    def apart(self) -> bool:
        """Whether the workers lack the workspace."""
        return bool(self.dask) and not self.shared_workspace
