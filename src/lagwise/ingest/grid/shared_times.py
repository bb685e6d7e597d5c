"""Rows that share a time: duplicates, overlapping files, totals of periods, contradictions."""

import numpy as np
import pandas as pd

from lagwise.errors import InputError, counted, some
from lagwise.ingest import words
from lagwise.ingest.grid.placing import Placer
from lagwise.ingest.records import Records
from lagwise.ingest.tables.numbers import is_numeric
from lagwise.ingest.tables.quality import are_flags
from lagwise.ingest.tables.table import as_text
from lagwise.ingest.time.timed import instants_of
from lagwise.ingest.zones import COMMON_ZONES, HOUR, changes, show
from lagwise.series import LOAD


def without_totals(rows: pd.DataFrame, placer: Placer) -> pd.DataFrame:
    """Leave out the rows that, by their end, sum up a period which other rows have in detail."""
    if "length" not in rows or not rows["length"].min() < rows["length"].max():
        return rows
    start = instants_of(rows)
    end, starts = start + rows["length"].to_numpy(), np.r_[np.unique(start), np.inf]
    long = end > starts[np.searchsorted(starts, start, "right")] + 60
    parts = np.r_[np.unique(start[~long & rows[LOAD].notna()]), np.inf]
    first, last = np.searchsorted(parts, start), np.searchsorted(parts, end) - 1
    # On a local clock, a row that ends in the repeated hour seems to cover some of the next.
    apart = (parts[first] == start) | (parts[last] >= parts[first] + HOUR)
    if (totals := long & (last > first) & apart).any():
        # Totals often reach further back than the detail does.
        lengths = end - start
        totals |= lengths > max(0.8 * lengths[totals].min(), 2 * np.nanmedian(lengths[~totals]))
        placer.note(
            f"{placer.records.at(rows[totals])}: left out {counted(int(totals.sum()), 'row')} "
            "with the total of a period that other rows cover.",
            kind="totals",
        )
    return rows[~totals]


def _contradiction(rows: pd.DataFrame, keys: list[str], placer: Placer) -> InputError:
    """The refusal of `rows`, of which some have the same `keys` and differ in their load."""
    records, flag = placer.records, placer.flag
    rows = rows.dropna(subset=LOAD).reset_index(drop=True)
    differing = rows.groupby([*keys, "file"])[LOAD].transform("nunique") > 1
    twice, rest = rows[differing], rows[~differing].set_index(keys)[LOAD]
    again = twice[twice.duplicated([*keys, "file"])]
    own = rows[rows["file"] == again["file"].iloc[0]]
    cells = _telling_apart(own, own[differing[own.index]], keys, records)
    said = f"{records.at(again)}: {show(again['wall'].iloc[0])} appears twice, with "
    said += "different values. Remove the rows that do not belong."
    if cells is not None:
        name, held, usual = str(cells.name), list(cells.unique()), cells.mode()[0]
        said += f" The column {name!r} tells them apart, with {some(held, 3)}."
        if are_flags(held[:50]) or words.QUALITY.occur_in(name):
            said += f" To read only true readings, use {flag('quality', 'actual')}."
        elif not (words.BOOKKEEPING.occur_in(name) or ":" in usual):
            # These are series, which no rule for duplicates may splice.
            if usual and own["time"][cells == usual].nunique() == own["time"].nunique():
                said += f" To read only {usual!r}, use {flag(f'where.{name}', [usual])}."
            if "series" not in rows:
                said += f" To read each as a series, use {flag('series_column', name)}."
            return InputError(said)
    if local := _zone_that_repeats(twice):
        key = "timezone" if placer.zone == "UTC" and placer.section == "data" else "file_timezone"
        said += f" If the clock is local, give its zone, such as {flag(key, local)}."
        return InputError(said)
    if len(twice) > max(4, len(rest)):
        said += f" If the time of day is in another column, use {flag('time', '[DATE,HOUR]')}."
        if "issued" in keys:
            said += f" If it holds several forecasts, use {flag('issued', 'COLUMN')}."
    for rule in ("last", "first"):
        revised = cells is not None and rest.empty
        if revised or _fit_in(twice.groupby(keys)[LOAD].agg(rule), rest):
            said += f" If the {rule} of such rows is right, use {flag('duplicates', rule)}."
    return InputError(said)


def _telling_apart(
    rows: pd.DataFrame, twice: pd.DataFrame, keys: list[str], records: Records
) -> pd.Series | None:
    """The cells in `rows`, of one file, of the plainest column that separates those in `twice`."""
    others = records.others[rows["file"].iloc[0]] if records.others else pd.DataFrame()
    found = []
    for name, column in others[~others.index.duplicated()].items():
        numeric = is_numeric(column.iloc[:100])
        if not twice[keys].assign(cell=column.loc[twice["row"]].array).duplicated().any():
            cells = column.loc[rows["row"]].astype(object).map(as_text).set_axis(rows.index)
            # Another measurement differs too, but has far more values than a time has rows.
            if not numeric or cells.nunique() <= 2 * twice.groupby(keys).size().max():
                found.append(cells.rename(name))
    return min(found, key=pd.Series.nunique, default=None)


def _zone_that_repeats(rows: pd.DataFrame) -> str | None:
    """A zone whose clock shows the stamps of all `rows` twice."""
    wall = rows["wall"].to_numpy()
    for zone in COMMON_ZONES if rows["offset"].isna().all() else ():
        back = [c.readings for c in changes(zone, wall.min(), wall.max()) if c.after < c.before]
        if np.any([(wall >= low) & (wall <= high) for low, high in back], axis=0).all():
            return zone
    return None


def _fit_in(chosen: pd.Series, others: pd.Series) -> bool:
    """Whether the `chosen` values are like the `others`, and keep a running total rising."""
    low, high = others.min(), others.max()
    alike = chosen.between(low - (high - low) / 2, high + (high - low) / 2).all()
    before, after = others.sort_index(), pd.concat([others, chosen]).sort_index()
    return bool(alike and after.is_monotonic_increasing >= before.is_monotonic_increasing)


def one_row_each(
    rows: pd.DataFrame, keys: list[str], values: list[str], placer: Placer
) -> pd.DataFrame:
    """Keep one row for each of `keys`, sorted by them. Of the `values`, the load must agree."""
    if keys == ["time"] and (np.diff(rows["time"].to_numpy()) > 0).all():
        return rows[keys + values]
    repeated = rows.duplicated(keys, keep=False)
    if not repeated.any():
        return rows[keys + values].sort_values(keys)
    twice, rule = rows[repeated], placer.config.duplicates
    within = twice.groupby([*keys, "file"])
    differing = (within[LOAD].transform("nunique") > 1).to_numpy()
    if differing.any() and rule == "refuse":
        raise _contradiction(rows, keys, placer)
    if len(again := twice[twice.duplicated([*keys, "file"])]):
        how = f"took the {rule} of" if differing.any() else "left out"
        placer.note(
            f"{placer.records.at(again)}: {how} {counted(len(again), 'duplicate row')}, "
            f"the first at {show(again['wall'].iloc[0])}.",
            kind="duplicates",
        )
    # Unlike the other rules, a sum would make 0 of values that are all missing.
    options = {"min_count": 1} if rule == "sum" else {}
    per_file = within[values].agg("first" if rule == "refuse" else rule, **options).reset_index()

    # The file that reaches further is the later export, and has the revised values.
    reach = rows[rows[LOAD].notna()].groupby("file")["time"].max()
    per_file["reach"] = per_file["file"].map(reach)
    across = per_file.sort_values(["reach", "file"], na_position="first").groupby(keys)
    _check_overlap(across[LOAD].agg(["first", "last", "count"]), twice, placer)
    merged = across[values].last().reset_index()
    return pd.concat([rows.loc[~repeated, keys + values], merged]).sort_values(keys)


def _check_overlap(pairs: pd.DataFrame, rows: pd.DataFrame, placer: Placer) -> None:
    if (pairs := pairs[pairs["count"] > 1]).empty:
        return
    differ = ~np.isclose(pairs["first"], pairs["last"], rtol=1e-9, atol=0)
    if not differ.any():
        placer.note(f"The files overlap and agree at {counted(len(pairs), 'time')}.")
        return
    files = " and ".join(placer.records.files[file] for file in rows["file"].unique()[:2])
    text = f"{files} differ at {differ.sum():,} of {counted(len(pairs), 'shared time')}"
    level = max(pairs["last"].abs().median(), 1e-12)
    distance = (pairs["last"] - pairs["first"]).abs().median() / level
    whole = len(pairs) >= 0.9 * rows.groupby("file").size().max() and differ.mean() > 0.9
    unrelated = len(pairs) >= 12 and distance > (0.03 if whole and len(pairs) > 1000 else 0.1)
    if unrelated and placer.config.duplicates == "refuse" and not placer.instants:
        raise InputError(
            f"{text}, typically by {distance:.0%}. Do they hold different series? Read them in "
            "separate projects or add a series column. If the later file corrects the other, use "
            f"{placer.flag('duplicates', 'last')}."
        )
    placer.warn(f"{text}. The file that reaches further in time was believed.")
