"""One series' history as a log of what each ingest said. It is only added to.

The series at any time follows from the log, and so does the series without some ingest.

In its Parquet file, each row has the `arrived` of its ingest. A row with `ingest` describes that
ingest, in JSON. A row with `issued` is one version of the covariates. Any other gives values, or is
`withdrawn` load.
"""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import numpy.typing as npt
import pandas as pd
import pyarrow as pa

from lagwise.arrays import Bools, Floats, Ints
from lagwise.clock.grid import Span, grid
from lagwise.errors import amount, counted, some
from lagwise.ingest.weather.joining import observations, versioned
from lagwise.series import LOAD, LoadSeries
from lagwise.series.versions import microseconds
from lagwise.store import parquet
from lagwise.store.migrations import history as migrations
from lagwise.store.sources import Source

KEYS = ["time", "arrived", "withdrawn"]
"""The columns of `Log.values` that are not values."""


@dataclass(frozen=True)
class Ingest:
    """What one ingest changed in one series. Times are microseconds since 1970."""

    arrived: int
    """It identifies the ingest: all series that were read together have the same."""
    source: str
    """In words."""
    own: bool = True
    """Whether that was the project's own source."""
    new: int = 0
    revised: int = 0
    withdrawn: int = 0
    """These three count load values."""
    covariates: int = 0
    """Revised values of the other columns."""
    period: tuple[int, int] | None = None
    """Of the revised and withdrawn load, or else of the new."""
    change: float = 0.0
    """The revisions' absolute sum, as a share of that of the values which they replaced."""
    reach: int | None = None
    """The source's last row, unless it was cut short."""
    undoes: int | None = None
    """The ingest that this entry takes back."""


@dataclass(frozen=True, eq=False)
class Log:
    """All that each ingest said of one series."""

    name: str
    timezone: str
    step: Span
    labels: dict[str, str]
    ingests: list[Ingest]
    values: pd.DataFrame
    """`KEYS` and the series' columns, in order of arrival. NaN leaves a value as it was."""
    vintages: pd.DataFrame | None = None
    """Those of a `LoadSeries`, each with its `arrived`."""
    source: Source | None = None
    """The one that may revise it."""
    replaces: str = ""
    """The file of the history that was set aside for this one."""
    recovered: bool = False
    """It was read from its spare copy."""

    @staticmethod
    def read(path: Path) -> "Log":
        mend = "run the command again with all the source files. Nothing was changed"
        log, recovered = parquet.read_or_spare(path, _read, mend)
        return replace(log, recovered=recovered)

    def write(self, path: Path, *, spare: bool) -> None:
        about = {
            "name": self.name,
            "timezone": self.timezone,
            "step": str(self.step),
            "columns": list(self.values),
            "labels": self.labels,
            "versioned": None if self.vintages is None else list(self.vintages),
            "source": self.source and asdict(self.source),
            "replaces": self.replaces,
        }
        ingests = [{"arrived": i.arrived, "ingest": json.dumps(vars(i))} for i in self.ingests]
        rows = [parquet.as_table(one) for one in (self.values, self.vintages) if one is not None]
        table = parquet.concat([*rows, pa.Table.from_pylist(ingests)])
        packed = {"use_dictionary": ["arrived"], "column_encoding": {"time": "DELTA_BINARY_PACKED"}}
        parquet.write(path, table, about, spare=spare, write_statistics=False, **packed)

    @cached_property
    def series(self) -> LoadSeries:
        """The series as it stands."""
        return self._fold(np.flatnonzero(self._lasting(self.values)))

    def with_older_weather(self) -> LoadSeries:
        """`series`, with any rows from before the first load."""
        return self._fold(np.flatnonzero(self._lasting(self.values)), whole=True)

    def as_of(self, time: pd.Timestamp) -> LoadSeries:
        """The series as it stood at `time`. What first came later has its first value."""
        arrived, then = self.values["arrived"].to_numpy(), time.value // 1000
        known = (arrived <= then) & ~np.isin(arrived, [*self.undone(then)])
        later = (arrived > then) & self._lasting(self.values)
        return self._fold(np.r_[np.flatnonzero(later)[::-1], np.flatnonzero(known)])

    @property
    def revision_times(self) -> pd.DatetimeIndex:
        """When stored values changed, in order. Between two of them `as_of` gives the same."""
        times = [
            one.arrived
            for one in self.ingests
            if one.revised or one.withdrawn or one.covariates or one.undoes is not None
        ]
        return pd.to_datetime(times, unit="us", utc=True)

    def undone(self, until: int | None = None) -> set[int]:
        """The ingests that had been taken back by then. An undo can itself be taken back."""
        found: set[int] = set()
        for one in reversed(self.ingests):
            counts = one.arrived not in found and (until is None or one.arrived <= until)
            if counts and one.undoes is not None:
                found.add(one.undoes)
        return found

    @property
    def loads(self) -> pd.DataFrame:
        """For each time, the row that stands: the last to give or withdraw its load."""
        rows = self.values[self._said(LOAD) & self._lasting(self.values)]
        return rows.drop_duplicates("time", keep="last")

    @property
    def last_read(self) -> pd.Timestamp:
        """The latest interval that has had load, even if that was withdrawn since."""
        times = self.loads["time"]
        return times[times <= pd.Timestamp.now("UTC")].max()

    def joined(self, other: "Log") -> "Log":
        """This log with the entries of `other`, which is of the same series."""
        ingests = {one.arrived: one for one in (*other.ingests, *self.ingests)}
        versions = [each.vintages for each in (self, other) if each.vintages is not None]
        return replace(
            self,
            labels=self.labels | other.labels,
            ingests=[ingests[key] for key in sorted(ingests)],
            values=_in_order([self.values, other.values]),
            vintages=_in_order(versions) if versions else None,
        )

    def _lasting(self, rows: pd.DataFrame) -> Bools:
        return ~np.isin(rows["arrived"].to_numpy(), [*self.undone()])

    def _said(self, column: str) -> Bools:
        given = ~np.isnan(self.values[column].to_numpy())
        return np.asarray(given | self.values["withdrawn"].to_numpy() if column == LOAD else given)

    def _fold(self, order: Ints, *, whole: bool = False) -> LoadSeries:
        """The series in which each of the rows `order` overrules those before it."""
        stamps = pd.DatetimeIndex(self.values["time"])[order]
        times = grid(stamps.min(), stamps.max(), self.step, self.timezone)
        places = np.searchsorted(microseconds(times), microseconds(stamps))
        columns = [name for name in self.values if name not in KEYS]
        table = np.full((len(times), len(columns)), np.nan, order="F")
        for number, name in enumerate(columns):
            said = self._said(name)[order]
            table[places[said], number] = self.values[name].to_numpy()[order[said]]
        given = ~np.isnan(table)
        first = 0 if whole else int(given[:, columns.index(LOAD)].argmax())
        stop = len(times) - int(given.any(axis=1)[::-1].argmax())
        frame = pd.DataFrame(table[first:stop], times[first:stop].rename("time"), columns)
        return LoadSeries(self.name, frame, self.timezone, self.step, self.labels, self._vintages)

    @cached_property
    def _vintages(self) -> pd.DataFrame | None:
        if self.vintages is None or (rows := self.vintages[self._lasting(self.vintages)]).empty:
            return None
        if rows["arrived"].iloc[0] != rows["arrived"].iloc[-1]:
            rows = rows.groupby(["issued", "time"], as_index=False).last()
        return rows.drop(columns="arrived").reset_index(drop=True)


def series_name(path: Path) -> str:
    """Read the name of the series in `path`, without its values."""
    try:
        return str(parquet.read_about(path)["name"])
    except parquet.DAMAGE:
        return Log.read(path).name


def _read(path: Path) -> Log:
    table, about = migrations.history(*parquet.read(path))
    values, vintages = table.filter(table["ingest"].is_null()), None
    if about["versioned"]:
        vintages = parquet.as_frame(values.filter(values["issued"].is_valid()), about["versioned"])
        values = values.filter(values["issued"].is_null())
    return Log(
        name=about["name"],
        timezone=about["timezone"],
        step=Span.parse(about["step"]),
        labels=about["labels"],
        ingests=[Ingest(**json.loads(text)) for text in table["ingest"].drop_null().to_pylist()],
        values=parquet.as_frame(values, about["columns"]),
        vintages=vintages,
        source=about["source"] and Source(**about["source"]),
        replaces=about["replaces"],
    )


def _in_order(tables: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(tables).sort_values("arrived", kind="stable", ignore_index=True)


def same_values(old: npt.ArrayLike, new: npt.ArrayLike) -> npt.NDArray[np.bool_]:
    """Where values are equal but for the last digits, in which a workbook and its CSV differ."""
    return np.isclose(old, new, rtol=1e-12, atol=0)


def merge(
    log: Log | None, series: LoadSeries, ingest: Ingest, *, summed: bool = False
) -> tuple[Log, int]:
    """`log` with an entry for what `series` changes, if it changes anything.

    `ingest` says when it came and from where. Load that the source leaves empty is withdrawn if
    that source gave it. If it is cut short, such load stays, and its count is returned too. A
    `summed` total has no load but that of `series`.
    """
    kept = log.series if log else replace(series, frame=series.frame.iloc[:0], vintages=None)
    ends = [*kept.frame.index[:1], *kept.frame.index[-1:], *series.frame.index[[0, -1]]]
    times = grid(min(ends), max(ends), series.step, series.timezone)
    columns = list(dict.fromkeys([*kept.frame, *series.frame]))
    old, new = (_on_times(each.frame, times, columns) for each in (kept, series))
    given, had, load = ~np.isnan(new), ~np.isnan(old), columns.index(LOAD)
    fresh, revised = given & ~had, given & had & (old != new)
    revised[revised] = ~same_values(old[revised], new[revised])

    own_times, reached = _given_by(log, ingest, times)
    theirs, blank = had[:, load] & own_times, times[:0] if series.blank is None else series.blank
    reach = _reach(series.last_load, blank, times[theirs], reached)
    gone, spared = had[:, load] & ~given[:, load], 0
    if not summed:
        gone &= theirs & times.isin(blank)
        if reach is None:
            gone, spared = np.zeros_like(gone), int(gone.sum())
    said = fresh | revised
    # What another file gave first becomes the own source's, once that has it too.
    said[:, load] |= given[:, load] & ~theirs & ingest.own
    vintages = _new_vintages(kept, series)
    labels = {**kept.labels, **series.labels}
    rows = said.any(axis=1) | gone
    if log and not rows.any() and vintages is None:
        return log if labels == log.labels else replace(log, labels=labels), spared

    changed = revised[:, load]
    touched = microseconds(times[changed | gone if (changed | gone).any() else fresh[:, load]])
    before, after = old[changed, load], new[changed, load]
    ingest = replace(
        ingest,
        new=int(fresh[:, load].sum()),
        revised=int(changed.sum()),
        withdrawn=int(gone.sum()),
        covariates=int(revised.sum() - changed.sum()),
        period=(int(touched[0]), int(touched[-1])) if len(touched) else None,
        change=float(np.abs(after - before).sum() / (np.abs(before).sum() or np.inf)),
        reach=reach,
    )
    values = pd.DataFrame(np.where(said, new, np.nan)[rows], columns=columns)
    values = values.assign(time=times[rows], arrived=ingest.arrived, withdrawn=gone[rows])
    vintages = None if vintages is None else vintages.assign(arrived=ingest.arrived)
    own = Log(series.name, series.timezone, series.step, labels, [ingest], values, vintages)
    return log.joined(own) if log else own, spared


def _given_by(log: Log | None, ingest: Ingest, times: pd.DatetimeIndex) -> tuple[Bools, int]:
    """Where the load came from the source of `ingest`, if that is the own; and its last `reach`."""
    if not (log and ingest.own):
        return np.zeros(len(times), dtype=bool), 0
    # A source that `ingest` has made the own one counts as that from its start.
    others = {one.arrived for one in log.ingests if not one.own and one.source != ingest.source}
    ignored = others | log.undone()
    reaches = [one.reach for one in log.ingests if one.reach and one.arrived not in ignored]
    foreign = log.loads.loc[lambda rows: rows["arrived"].isin(others), "time"] if others else []
    return ~times.isin(foreign), reaches[-1] if reaches else 0


def _reach(
    last_load: pd.Timestamp, blank: pd.DatetimeIndex, given: pd.DatetimeIndex, reached: int
) -> int | None:
    """The last row of the load's own table; None if the source is cut short.

    Then it brings no later load than it has `given`, and ends earlier than it has `reached`.
    """
    end: int = max([last_load, *blank[-1:]]).value // 1000
    if given.empty or last_load > given[-1]:
        return end
    return end if end >= max(given[-1].value // 1000, reached) else None


def _on_times(frame: pd.DataFrame, times: pd.DatetimeIndex, columns: list[str]) -> Floats:
    """The values of `frame` on a longer stretch of its grid."""
    values = np.full((len(times), len(columns)), np.nan, order="F")
    start = times.searchsorted(frame.index[0]) if len(frame) else 0
    values[start : start + len(frame), [columns.index(name) for name in frame]] = frame.to_numpy()
    return values


def _new_vintages(kept: LoadSeries, series: LoadSeries) -> pd.DataFrame | None:
    """The versions of covariates that `kept` lacks, or has otherwise."""
    if (new := series.vintages) is None:
        return None
    gained = [c for c in versioned(series) if c in kept.frame and c not in versioned(kept)]
    past = replace(kept, frame=kept.frame[kept.frame.index < series.frame.index[0]])
    if gained and len(past.frame):
        # What was stored without issue times would else be lost to a model that goes by them.
        new = pd.concat([observations(past, gained), new], ignore_index=True)
    if kept.vintages is not None:
        before, now = (rows.groupby(["issued", "time"]).last() for rows in (kept.vintages, new))
        new = now[(now.notna() & now.ne(before.reindex_like(now))).any(axis=1)].reset_index()
    return new if len(new) else None


@dataclass(frozen=True, eq=False)
class IngestSummary:
    """One ingest, over all the series that it changed."""

    parts: Mapping[str, Ingest]
    """By series."""
    timezone: str
    number: int = 0
    undone: bool = False
    set_aside: bool = False
    """Its series' histories are in `replaced/`."""

    @property
    def first(self) -> Ingest:
        return next(iter(self.parts.values()))

    def count(self, what: str) -> int:
        return sum(getattr(one, what) for one in self.parts.values())

    @property
    def summary(self) -> str:
        """All that it did, in words."""
        added = {name: one for name, one in self.parts.items() if one.new}
        if not (added or self._revising):
            return "changed no load"
        new = f"added {counted(self.count('new'), 'value')} to"
        if not self._revising:
            return f"{new} {self._where(added)}"
        return f"{new} {some([*added], 3)}; {self.revision}" if added else self.revision

    @property
    def revision(self) -> str:
        """What it did to stored load, with the extent; empty if it only added some."""
        parts, done = self._revising, []
        if revised := self.count("revised"):
            share = sum(one.change * one.revised for one in parts.values()) / revised
            done.append(f"revised {counted(revised, 'value')} by {amount(100 * share, 2)}%")
        if withdrawn := self.count("withdrawn"):
            done.append(f"withdrew {counted(withdrawn, 'value')}")
        return f"{' and '.join(done)} in {self._where(parts)}" if done else ""

    def _where(self, parts: Mapping[str, Ingest]) -> str:
        ends = [end for one in parts.values() for end in one.period or ()]
        period = " to ".join(dict.fromkeys(map(self.local, (min(ends), max(ends)))))
        return f"{some([*parts], 3)}, {period}"

    def local(self, microseconds: int) -> str:
        time = pd.Timestamp(microseconds, unit="us", tz="UTC").tz_convert(self.timezone)
        return f"{time:%Y-%m-%d %H:%M}"

    @property
    def _revising(self) -> dict[str, Ingest]:
        return {name: one for name, one in self.parts.items() if one.revised or one.withdrawn}
