"""How long each row lasts, where it states its own end or duration."""

import re

import numpy as np
import pandas as pd

from lagwise.arrays import Floats
from lagwise.errors import InputError
from lagwise.ingest import words
from lagwise.ingest.findings import Findings
from lagwise.ingest.tables.dates import DAY
from lagwise.ingest.tables.numbers import is_numeric
from lagwise.ingest.tables.table import Table, as_text, distinct
from lagwise.ingest.time.hours import read_label
from lagwise.ingest.time.layout import Layout
from lagwise.ingest.time.stamps import RANGE, Stamps, from_count, read_stamps, share_of_stamps
from lagwise.ingest.time.zones import HOUR

_UP_TO_END = r"^.*?(\s+([-–~]|to|bis)\s+|\s*[–~]\s*)|^.*:\d\d[^/]*/|^\d\d?:\d\d-"


def stated_lengths(
    table: Table, layout: Layout, stamps: Stamps, order: str | None, zone: str | None
) -> Floats | None:
    """Seconds from each stamp to its row's end; NaN where that cannot be read."""
    if layout.wide or np.isnan(stamps.time).all():
        return None
    timing = layout.hour or layout.date[0]
    if layout.until:
        cells = table.cells[layout.until]
    elif re.search(rf"{RANGE}|^\d\d?:\d\d-\d", as_text(table.sample(timing).iloc[0])):
        cells = table.cells[timing].astype("str").str.replace(_UP_TO_END, "", n=1, regex=True)
        cells = cells.str.replace(r"\s*\(.*\)$", "", regex=True)
    else:
        return _durations(table, stamps)
    ends = Table(table.name, cells.to_frame("end"))
    if ends.sample("end").empty:
        return None
    if share_of_stamps(ends.sample("end")) > 0.6 or from_count(ends.sample("end")):
        try:
            until = read_stamps(ends, "end", order, zone, Findings())
        except InputError:
            return None
        length = until.wall - stamps.wall - np.nan_to_num(until.offset - stamps.offset)
    else:
        codes, texts = distinct(cells)
        labels = [read_label(text, zone) for text in texts]
        time = np.array([label.seconds if label else np.nan for label in labels])[codes]
        length = (time - stamps.time + HOUR) % DAY - HOUR  # The clock may go back an hour.
    # Some files name the last second or minute of an interval as its end.
    length = np.where(length % 60 == 59, length + 1, length)
    return length + 60 if np.mean(length % 300 == 240) > 0.9 else length


def _durations(table: Table, stamps: Stamps) -> Floats | None:
    """A column of durations, in the unit that makes most rows end where the next one starts."""
    name = next(filter(words.DURATION.occur_in, table.columns), None)
    if name is None or not is_numeric(table.sample(name)):
        return None
    numbers = pd.to_numeric(table.cells[name], errors="coerce").to_numpy(float, na_value=np.nan)
    distances = np.diff(stamps.wall)
    for unit in (1, 60, HOUR):
        fits = (distances == numbers[:-1] * unit) | (-distances == numbers[1:] * unit)
        if fits.sum() > len(fits) / 2:
            return np.asarray(numbers * unit)
    return None
