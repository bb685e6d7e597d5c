"""Rows that share a time: totals of periods, and what can be said of rows that contradict."""

import numpy as np
import pandas as pd

from lagwise.errors import InputError, counted, some
from lagwise.ingest import words
from lagwise.ingest.findings import Findings
from lagwise.ingest.records import Records, instants_of
from lagwise.ingest.tables.numbers import is_numeric
from lagwise.ingest.tables.quality import are_flags
from lagwise.ingest.tables.table import as_text
from lagwise.ingest.time.zones import COMMON_ZONES, HOUR, changes, show
from lagwise.series import LOAD


def without_totals(rows: pd.DataFrame, records: Records, findings: Findings) -> pd.DataFrame:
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
        findings.note(
            f"{records.at(rows, int(totals.argmax()))}: left out "
            f"{counted(int(totals.sum()), 'row')} with the total of a period that "
            "other rows cover.",
            kind="totals",
        )
    return rows[~totals]


def contradiction(
    rows: pd.DataFrame, keys: list[str], lead: str, records: Records, zone: str, findings: Findings
) -> InputError:
    """The refusal of `rows`, of which some have the same `keys` and differ in `lead`."""
    rows, flag = rows.dropna(subset=lead).reset_index(drop=True), findings.flag
    differing = rows.groupby([*keys, "file"])[lead].transform("nunique") > 1
    twice, rest = rows[differing], rows[~differing].set_index(keys)[lead]
    place = int(twice.duplicated([*keys, "file"]).to_numpy().argmax())
    own = rows[rows["file"] == twice["file"].iloc[place]]
    cells = _telling_apart(own, own[differing[own.index]], keys, records)
    said = f"{records.at(twice, place)}: {show(twice['wall'].iloc[place])} appears twice, with "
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
        key = "timezone" if zone == "UTC" and findings.section == "data" else "file_timezone"
        return InputError(
            f"{said} If the clock is local, give its zone, such as {flag(key, local)}."
        )
    if len(twice) > max(4, len(rest)):
        said += f" If the time of day is in another column, use {flag('time', '[DATE,HOUR]')}."
        said += f" If it holds several forecasts, use {flag('issued', 'COLUMN')}." * (
            "issued" in keys
        )
    for rule in ("last", "first"):
        revised = cells is not None and rest.empty
        if revised or _fit_in(twice.groupby(keys)[lead].agg(rule), rest):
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
    rising = [
        one.sort_index().is_monotonic_increasing for one in (others, pd.concat([others, chosen]))
    ]
    return bool(alike and rising[1] >= rising[0])
