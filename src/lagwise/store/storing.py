"""Adding what was read to the history: series by series, and then their totals."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import Literal

from lagwise.clock.span import seasons
from lagwise.config.project import Config
from lagwise.errors import InputError
from lagwise.ingest.batches import Waiting
from lagwise.ingest.reading import Reading
from lagwise.ingest.shelf import Crew
from lagwise.ingest.weather.joining import versioned
from lagwise.series import LOAD, LoadSeries
from lagwise.series.summing import add_up
from lagwise.store.history import HistoryConflictError
from lagwise.store.ingestion import Extent, Ingestion, without_lists
from lagwise.store.totals import (
    remember_network,
)

OnConflict = Callable[[str], Literal["refuse", "replace", "bypass"]]
"""Given a series' name, what to do if its data does not continue the stored history."""


def store_all(
    reading: Reading,
    found: Ingestion,
    config: Config,
    on_conflict: OnConflict,
    keep: bool,
    crew: Crew | None,
) -> None:
    """Add the series of `reading` and their totals to the history, and enter them in `found`."""
    names = reading.names
    with found.history.locked() if keep else nullcontext():
        if crew and reading.waiting:
            _store_side_by_side(reading.waiting, found, config, on_conflict, crew)
        _store_each(reading.series, found, config, on_conflict, keep)
    done = {*found.names}
    found.names = [name for name in names if name in done]
    if not found.names:
        raise InputError(next(iter(found.failed.values())))
    if found.network.members:
        _add_totals(found, keep)


def _store_each(
    series: list[LoadSeries], found: Ingestion, config: Config, on_conflict: OnConflict, keep: bool
) -> None:
    while series:
        if (one := series.pop(0)).name in found.network.members:
            continue
        try:
            _refuse_constant(one)
            _store(one, found, config, on_conflict, keep)
            found.names.append(one.name)
        except InputError as error:
            found.failed[one.name] = str(error)


def _store_side_by_side(
    waiting: list[Waiting], found: Ingestion, config: Config, on_conflict: OnConflict, crew: Crew
) -> None:
    """Only this process can tell what to do at a conflict, so it takes those series again."""
    slim, totals = without_lists(config).for_workers(), found.network.members.keys()
    jobs = [partial(_store_batch, one, slim, totals & one.names) for one in waiting]
    for one, part in zip(waiting, crew.spread(jobs, "batches stored"), strict=True):
        found.names += part.names
        found.added |= part.added
        found.extents |= part.extents
        if part.failed:
            again = [series for series in one.series() if series.name in part.failed]
            _store_each(again, found, config, on_conflict, keep=True)


def _store_batch(waiting: Waiting, config: Config, totals: set[str]) -> Ingestion:
    series = [one for one in waiting.series() if one.name not in totals]
    _store_each(series, part := Ingestion(config), config, lambda _: "refuse", keep=True)
    return part


def _add_totals(found: Ingestion, keep: bool) -> None:
    """Each total gets a history like any series', and is revised when a member's is."""
    config, network = found.config, found.network

    def read(name: str) -> LoadSeries:
        return found.history.read(name) if name in found.failed else found.stored(name)

    ends = {name: extent.last_load for name, extent in found.extents.items()}
    ends |= {name: one.frame[LOAD].last_valid_index() for name, one in found.unstored.items()}
    sums, parts = add_up(network, read, ends, config.fleet.retired)
    found.network = replace(network, parts=parts)
    # A backtest on other data must leave the totals' history alone, as it does the members'.
    bypassed = found.unstored.keys() - found.extents.keys()
    revising = config.model_copy(
        update={"data": config.data.model_copy(update={"on_conflict": "revise"})}
    )
    with found.history.locked() if keep else nullcontext():
        for name, total in sums.items():
            try:
                if bypassed.isdisjoint(network.leaves[name]):
                    _store(total.series(), found, revising, lambda _: "replace", keep)
                else:
                    found.unstored[name] = total.series()
                found.names.append(name)
            except InputError as error:
                found.failed[name] = str(error)
    if keep and not bypassed:
        remember_network(config.name, found.network)


def _refuse_constant(series: LoadSeries) -> None:
    """Before it is stored, where it would pass for a revision of good values."""
    load = series.frame[LOAD].dropna()
    if len(load) > seasons(series.step)[-1] and load.min() == load.max():
        raise InputError(
            f"{series.name}: the load is constant ({load.iloc[0]:g}), so there is nothing to "
            "learn. Check that --target names the load column."
        )


def _store(
    series: LoadSeries, found: Ingestion, config: Config, on_conflict: OnConflict, keep: bool
) -> None:
    name, history = series.name, found.history
    try:
        if keep:
            added = history.add(series, on_conflict=config.data.on_conflict, locked=True)
        else:
            found.unstored[name], added = history.preview(series, config.data.on_conflict)
    except HistoryConflictError:
        choice = on_conflict(name)
        if choice == "refuse":
            raise
        other = f"The project {config.name!r} holds other data under the name {name!r}"
        if choice == "bypass" or not keep:
            found.notes.append(f"{other}. It stays as it is, and this run uses the files alone.")
            found.unstored[name] = series
            return
        added = history.add(series, on_conflict="replace", locked=True)
        found.notes.append(f"{other}. It has no model, and is set aside in {history.folder}.")
    found.added[name] = added
    frame = series.frame
    found.extents[name] = Extent(
        tuple(frame), frame[LOAD].last_valid_index(), frame.index[-1], tuple(versioned(series))
    )
