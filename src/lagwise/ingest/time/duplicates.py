"""One row for each time, where a file repeats itself or files overlap."""

import numpy as np
import pandas as pd

from lagwise.errors import InputError, counted
from lagwise.ingest.time.placing import Placer
from lagwise.ingest.time.zones import HOUR, show


def one_row_each(
    rows: pd.DataFrame, keys: list[str], values: list[str], placer: Placer
) -> pd.DataFrame:
    """`keys` and `values`, sorted by the keys. The first of `values` must not contradict itself."""
    if keys == ["time"] and (np.diff(rows["time"].to_numpy()) > 0).all():
        return rows[keys + values]
    repeated = rows.duplicated(keys, keep=False)
    if not repeated.any():
        return rows[keys + values].sort_values(keys)
    twice, findings, rule = rows[repeated], placer.findings, placer.config.duplicates
    lead = values[0]
    within = twice.groupby([*keys, "file"])
    differing = (within[lead].transform("nunique") > 1).to_numpy()
    if differing.any() and rule == "refuse":
        raise _contradiction(twice[differing], len(rows), keys, placer)
    if extra := len(twice) - within.ngroups:
        place = int(twice.duplicated([*keys, "file"]).to_numpy().argmax())
        how = f"took the {rule} of" if differing.any() else "left out"
        findings.note(
            f"{placer.records.at(twice, place)}: {how} {counted(extra, 'duplicate row')}, "
            f"the first at {show(twice['wall'].iloc[place])}.",
            kind="duplicates",
        )
    per_file = within[values].sum(min_count=1) if rule == "sum" else None
    if per_file is None:
        per_file = within[values].agg("first" if rule == "refuse" else rule)
    per_file = per_file.reset_index()

    # The file that reaches further is the later export, and has the revised values.
    reach = rows[rows[lead].notna()].groupby("file")["time"].max()
    per_file["reach"] = per_file["file"].map(reach)
    across = per_file.sort_values(["reach", "file"], na_position="first").groupby(keys)
    _check_overlap(across[lead].agg(["first", "last", "count"]), twice, placer)
    merged = across[values].last().reset_index()
    return pd.concat([rows.loc[~repeated, keys + values], merged]).sort_values(keys)


def _contradiction(rows: pd.DataFrame, total: int, keys: list[str], placer: Placer) -> InputError:
    flag = placer.findings.flag
    place = int(rows.duplicated([*keys, "file"]).to_numpy().argmax())
    wall = rows["wall"].to_numpy()
    choose = f"{flag('duplicates', 'last')} (or first, mean, sum)"
    if len(rows) > total / 2 and len(rows) > 4:
        mend = (
            f"If the file holds several series, name their column with "
            f"{flag('series_column', 'COLUMN')}, or keep some rows with "
            f"{flag('where.COLUMN', 'VALUE')}. If the time of day is in another column, use "
            f"{flag('time', '[DATE,HOUR]')}."
        )
        if placer.instants:
            mend += f" If it holds several forecasts, use {flag('issued', 'COLUMN')}."
    elif rows["offset"].isna().all() and ((wall + HOUR) % 86_400 <= 5 * HOUR).all():
        key = "timezone" if placer.zone == "UTC" and not placer.instants else "file_timezone"
        mend = (
            f"If the file uses a local clock, give its zone, for example "
            f"{flag(key, 'America/New_York')}. Otherwise choose a value with {choose}."
        )
    else:
        mend = f"Remove one of the rows, or choose with {choose}."
    return InputError(
        f"{placer.records.at(rows, place)}: {show(wall[place])} appears twice, with different "
        f"values. {mend}"
    )


def _check_overlap(pairs: pd.DataFrame, rows: pd.DataFrame, placer: Placer) -> None:
    pairs = pairs[pairs["count"] > 1]
    if pairs.empty:
        return
    differ = ~np.isclose(pairs["first"], pairs["last"], rtol=1e-9, atol=0)
    if not differ.any():
        placer.findings.note(f"The files overlap and agree at {counted(len(pairs), 'time')}.")
        return
    files = [placer.records.files[file] for file in rows["file"].unique()[:2]]
    text = (
        f"{' and '.join(files)} differ at {differ.sum():,} of {counted(len(pairs), 'shared time')}"
    )
    distance = (pairs["last"] - pairs["first"]).abs().median() / max(
        pairs["last"].abs().median(), 1e-12
    )
    whole = len(pairs) >= 0.9 * rows.groupby("file").size().max() and differ.mean() > 0.9
    unrelated = (len(pairs) >= 12 and distance > 0.1) or (
        whole and len(pairs) > 1000 and distance > 0.03
    )
    if unrelated and placer.config.duplicates == "refuse" and not placer.instants:
        raise InputError(
            f"{text}, typically by {distance:.0%}. Do they hold different series? Read them in "
            "separate projects or add a series column. If the later file corrects the other, use "
            f"{placer.findings.flag('duplicates', 'last')}."
        )
    placer.findings.warn(f"{text}. The file that reaches further in time was believed.")
