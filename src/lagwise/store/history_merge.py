"""What a series that was just read adds to its log."""

from dataclasses import replace

import numpy as np
import pandas as pd

from lagwise.arrays import Bools, Floats
from lagwise.clock.grid import grid
from lagwise.ingest.weather.joining import observations, versioned
from lagwise.series import LOAD, LoadSeries
from lagwise.series.versions import microseconds
from lagwise.store.history_conflict import same_values
from lagwise.store.history_log import Ingest, Log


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
    old, new = (_spread(each.frame, times, columns) for each in (kept, series))
    given, had, load = ~np.isnan(new), ~np.isnan(old), columns.index(LOAD)
    fresh, revised = given & ~had, given & had & (old != new)
    revised[revised] = ~same_values(old[revised], new[revised])

    theirs = had[:, load] & _given_by(log, ingest, times)
    whole = not log or not _is_cut_short(log, ingest, series, times[theirs])
    gone = had[:, load] & ~given[:, load]
    if not summed:
        gone &= theirs & times.isin([] if series.blank is None else series.blank)
    gone, spared = gone & (whole or summed), 0 if whole or summed else int(gone.sum())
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
        reach=_last_row(series) if whole else None,
    )
    values = pd.DataFrame(np.where(said, new, np.nan)[rows], columns=columns)
    values = values.assign(time=times[rows], arrived=ingest.arrived, withdrawn=gone[rows])
    vintages = None if vintages is None else vintages.assign(arrived=ingest.arrived)
    own = Log(series.name, series.timezone, series.step, labels, [ingest], values, vintages)
    return log.joined(own) if log else own, spared


def _is_cut_short(log: Log, ingest: Ingest, series: LoadSeries, given: pd.DatetimeIndex) -> bool:
    """Whether the source brings no later load than it has `given`, and ends earlier than it has."""
    if given.empty or series.frame[LOAD].last_valid_index() > given[-1]:
        return False
    undone = log.undone()
    own = (one for one in log.ingests if one.arrived not in undone and _is_of(one, ingest))
    reached = [one.reach for one in own if one.reach]
    return _last_row(series) < max([int(given[-1].value // 1000), *reached[-1:]])


def _is_of(earlier: Ingest, ingest: Ingest) -> bool:
    """Whether it came from the own source, or from the one that `ingest` has made that."""
    return earlier.own or earlier.source == ingest.source


def _last_row(series: LoadSeries) -> int:
    """Of the load's own table; a weather table may go further."""
    blank = () if series.blank is None else series.blank[-1:]
    return int(max([series.frame[LOAD].last_valid_index(), *blank]).value // 1000)


def _given_by(log: Log | None, ingest: Ingest, times: pd.DatetimeIndex) -> Bools:
    """Where the load came from the source of `ingest`, if that is the project's own."""
    if not (log and ingest.own):
        return np.zeros(len(times), dtype=bool)
    others = [one.arrived for one in log.ingests if not _is_of(one, ingest)]
    if not others:
        return np.ones(len(times), dtype=bool)
    last = log.values[log.says(LOAD)].drop_duplicates("time", keep="last")
    return np.asarray(~times.isin(last["time"][last["arrived"].isin(others)]))


def _spread(frame: pd.DataFrame, times: pd.DatetimeIndex, columns: list[str]) -> Floats:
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
