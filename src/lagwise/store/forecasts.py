"""The record of a project's forecasts, and the outbox of those that are still to be delivered.

The record has a Parquet file for each series and month, only added to. See `forecast_rows`.
"""

import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa

from lagwise.config.operations import IssueConfig
from lagwise.config.project import Config
from lagwise.errors import InputError
from lagwise.formats import read_json, write_json
from lagwise.series.versions import microseconds
from lagwise.store import parquet
from lagwise.store.adjustments import Adjustment, Adjustments
from lagwise.store.forecast_rows import (
    BACKFILL,
    admit,
    as_stored,
    latest_versions,
    newest,
    nothing,
    typed,
)
from lagwise.store.locks import file_lock
from lagwise.store.migrations import forecasts as migrations
from lagwise.store.names import Names
from lagwise.store.workspace import Workspace, product_folder, slug

_EARLIEST, _LATEST = (pd.Timestamp(year, 1, 1, tz="UTC").as_unit("us") for year in (1, 9999))


@dataclass(frozen=True)
class Due:
    """Forecasts to deliver."""

    forecasts: list[tuple[str, int, int]]
    """Each one's series, `start` and `issued`, in microseconds."""
    timezone: str
    destinations: list[str]
    id: str = field(default_factory=lambda: uuid.uuid4().hex)
    product: str = ""

    @classmethod
    def of(cls, rows: pd.DataFrame, timezone: str, config: IssueConfig, product: str = "") -> Self:
        keys = rows[["series", "start", "issued"]].drop_duplicates()
        times = (microseconds(keys[name]).tolist() for name in ("start", "issued"))
        forecasts = list(zip(keys["series"], *times, strict=True))
        return cls(forecasts, timezone, config.destinations, product=product)

    @property
    def keys(self) -> pd.DataFrame:
        keys = pd.DataFrame(self.forecasts, columns=["series", "start", "issued"])
        return keys.astype({"series": "str", "start": parquet.TIME, "issued": parquet.TIME})


class Outbox:
    """The forecasts on record that have yet to reach the user's file or table.

    Each commit adds a small file for each destination. The job that delivers it removes it.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder / "outbox"

    def add(self, due: Due) -> None:
        for destination in due.destinations if due.forecasts else ():
            write_json(self.folder / f"{due.id}.{destination}.json", due=asdict(due))

    def read(self, destination: str) -> list[Due]:
        paths = sorted(self.folder.glob(f"*.{destination}.json"))
        return [due for path in paths if (due := read_json(path, lambda one: Due(**one["due"])))]

    def remove(self, due: Due, destination: str) -> None:
        (self.folder / f"{due.id}.{destination}.json").unlink(missing_ok=True)


class ForecastStore:
    """One product's record. The project's writers hold one lock, and readers see whole forecasts.

    A `commit` is all or nothing. It goes into `pending.parquet` first, which readers lay over the
    series' files, and which the next writer finishes if this one dies.
    """

    def __init__(
        self, project: Path, renamed: Mapping[str, str] | None = None, product: str = ""
    ) -> None:
        self.project, self.product, own = project, product, product_folder(project, product)
        self.folder, self.names = own / "forecasts", Names.read(project, renamed)
        self.adjustments, self.outbox = Adjustments(project, self.names), Outbox(own)
        self._pending = project / "forecasts" / "pending.parquet"
        self._lock = self._pending.with_name(".lock")

    @classmethod
    def of(cls, config: Config) -> Self:
        return cls(Workspace.current().project(config.name), config.fleet.renamed, config.filed_as)

    def read(
        self,
        names: str | Iterable[str],
        *,
        first: pd.Timestamp = _EARLIEST,
        last: pd.Timestamp = _LATEST,
        tolerant: bool = False,
        every_version: bool = False,
    ) -> pd.DataFrame:
        """The latest version, or every one, of each forecast that starts from `first` to `last`.

        If `tolerant`, files that do not open are passed over.
        """
        names = [names] if isinstance(names, str) else list(names)
        low, high = (np.datetime_as_string(time.asm8, "M") for time in (first, last))
        pending, tables = self._unfinished(tolerant), []  # First, as it is gone once they have it.
        for path in (path for name in names for path in self._months(name)):
            with suppress(*(InputError,) * tolerant):
                if low <= path.stem <= high:
                    starts = (table := _open(path))["start"].to_numpy()
                    tables.append(table.filter((starts >= first.asm8) & (starts <= last.asm8)))
        rows = self._frame(tables, pending, names)
        rows = rows[rows["start"].between(first, last)] if pending else rows
        return rows if every_version else latest_versions(rows)

    def newest(
        self, names: Iterable[str], by: Sequence[str] = ("series",), *, tolerant: bool = False
    ) -> pd.DataFrame:
        """The last forecast to go out for each value of `by`, of each series' latest period."""
        names, now = list(names), pd.Timestamp.now("UTC").asm8
        pending, tops = self._unfinished(tolerant), []
        for name in names:
            latest = _EARLIEST.asm8
            for path in sorted(self._months(name), key=lambda path: path.stem, reverse=True):
                # No forecast is issued after it starts, so earlier months cannot have a later one.
                if latest >= np.datetime64(path.stem) + 1:
                    break
                with suppress(*(InputError,) * tolerant):
                    table = _open(path)
                    issued, starts = table["issued"].to_numpy(), table["start"].to_numpy()
                    sent = (issued <= now) & (table["kind"].to_numpy() != BACKFILL)
                    latest = issued[sent].max(initial=latest)
                    tops.append(table.filter(np.isin(starts, starts[sent & (issued == latest)])))
        return newest(self._frame(tops, pending, names), by)

    def put(self, table: pd.DataFrame, *, overwrite: bool = False) -> set[pd.Timestamp]:
        """Store the backfilled forecasts that `admit` accepts, and return their starts.

        A start that is refused for one series is so for all, or totals would no longer add up.
        """
        with self.locked():
            rows = as_stored(table)
            span = {"first": rows["start"].min(), "last": rows["start"].max()}
            accepted, fresh = admit(self.read(rows["series"].unique(), **span), rows, overwrite)
            starts = {*rows["start"].unique()} - {*rows.drop(accepted.index)["start"].unique()}
            self.commit(fresh[fresh["start"].isin(starts)])
        return starts

    @contextmanager
    def locked(self, seconds: float = 300) -> Iterator[None]:
        """Hold the writers' lock, from reading what a `commit` depends on until that is done."""
        with file_lock(self._lock, "another run's write of forecasts", seconds):
            if pending := self._unfinished():
                self._finish(*pending)
            yield

    def commit(self, rows: pd.DataFrame, *due: Due) -> None:
        """Add `rows` to this product's record, with what is `due` to be delivered."""
        self.commit_all(rows.assign(product=self.product), due)

    def commit_all(
        self, rows: pd.DataFrame, due: Sequence[Due], adjustments: Sequence[Adjustment] = ()
    ) -> None:
        """`commit` for the products that `rows` name, with any new list of `adjustments`."""
        about = {"due": [*map(asdict, due)], "adjustments": [*map(asdict, adjustments)]}
        table = parquet.as_table(typed(rows))
        # One series' backfill can do without: each of its months is whole by itself.
        if len(rows) and (due or adjustments or rows["series"].nunique() > 1):
            _write(self._pending, table, about, spare=False)
        self._finish(table, about)

    def _finish(self, table: pa.Table, about: Mapping[str, Any]) -> None:
        """Carry out a commit. Every step may be done twice."""
        if adjustments := about.get("adjustments"):
            self.adjustments.write(adjustments)
        months = table["start"].to_numpy().astype("M8[M]").astype(str)
        keys = table.select(["product", "series"]).to_pandas(use_threads=False).assign(month=months)
        for (product, name, month), own in keys.groupby([*keys], sort=False).indices.items():
            folder = product_folder(self.project, product) / "forecasts" / slug(name)
            _append(folder / f"{month}.parquet", table.take(own))
        for due in (Due(**one) for one in about.get("due", ())):
            Outbox(product_folder(self.project, due.product)).add(due)
        self._pending.unlink(missing_ok=True)

    def _unfinished(self, tolerant: bool = False) -> parquet.Content | None:
        with suppress(FileNotFoundError, NotADirectoryError, *(InputError,) * tolerant):
            try:
                return _read(self._pending)
            except parquet.DAMAGE:
                if self._pending.exists():
                    raise InputError(
                        f"{self._pending} is damaged. Delete it, and issue its forecasts again."
                    ) from None
        return None

    def _frame(
        self, months: list[pa.Table], pending: parquet.Content | None, names: list[str]
    ) -> pd.DataFrame:
        if not (tables := [*months, pending[0]] if pending else months):
            return nothing()
        rows = typed(parquet.concat(tables).to_pandas(use_threads=False))
        if self.names.renamed:
            rows["series"] = rows["series"].map(self.names.present).astype("str")
        if pending:
            rows = rows[rows["series"].isin(names) & (rows["product"] == self.product)]
            rows = rows.drop_duplicates(["series", "issued", "kind", "made", "time"])
        return rows

    def _months(self, name: str) -> list[Path]:
        folders = (self.folder / slug(each) for each in self.names.all_of(name))
        return [path for folder in folders for path in folder.glob("*.parquet")]


class HeldForecasts:
    """Some of one series' forecasts in memory, for a worker that is not to use the store."""

    def __init__(self, rows: pd.DataFrame | None = None) -> None:
        self._rows = nothing() if rows is None else rows
        self.added: list[pd.DataFrame] = []
        """What the store has yet to get."""

    def put(self, table: pd.DataFrame, *, overwrite: bool = False) -> None:
        _, fresh = admit(self._rows, as_stored(table), overwrite)
        if len(fresh):
            self._rows = latest_versions(typed(self._rows, fresh))
            self.added.append(fresh)

    def read(
        self, name: str, *, first: pd.Timestamp = _EARLIEST, last: pd.Timestamp = _LATEST
    ) -> pd.DataFrame:
        return self._rows[self._rows["start"].between(first, last)].reset_index(drop=True)


AnyStore = ForecastStore | HeldForecasts


def _append(path: Path, new: pa.Table) -> None:
    if path.exists():
        old = _open(path)
        if np.isin(new["made"].to_numpy(), old["made"].to_numpy()).all():
            new = new.slice(0, 0)  # A writer that died got this far, but maybe not to the spare.
        new = parquet.concat([old, new])
    _write(path, new, {}, spare=True)


def _write(path: Path, table: pa.Table, about: dict[str, Any], *, spare: bool) -> None:
    for leftover in path.parent.glob(".*.partial"):  # Of a writer that was killed.
        leftover.unlink()
    # Forecasts never repeat, but their leading bytes do. This saves over a third of the file.
    floats = [field.name for field in table.schema if pa.types.is_floating(field.type)]
    packing = {"compression": "zstd", "use_dictionary": False, "use_byte_stream_split": floats}
    parquet.write(path, table, about, spare=spare, **packing)


def _read(path: Path) -> parquet.Content:
    table, about = parquet.read(path)
    return migrations.forecasts(table) if about["format_version"] < 3 else table, about


def _open(path: Path) -> pa.Table:
    mend = "make that month's forecasts again with `lagwise backfill`"
    (rows, _), _ = parquet.read_or_spare(path, _read, mend)
    return rows
