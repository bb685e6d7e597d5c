"""Finding the readings in a JSON document, with what the objects around them say of them."""

import json
import re
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from lagwise.config.data import Limits, SourceConfig
from lagwise.errors import InputError, some, suggest
from lagwise.ingest import words
from lagwise.ingest.findings import Findings
from lagwise.ingest.quantities import is_foreign
from lagwise.ingest.tables.header import TIME_OF_DAY, NoTableError, check_width
from lagwise.ingest.tables.json_levels import Flattener, Level, first_of, is_time
from lagwise.ingest.tables.json_pages import is_paging_key
from lagwise.ingest.tables.table import Table, as_text, unique_names

_NAMING = words.Words("id name title label type unit units uom direction commodity mrid")
_COUNTING = words.Words("position pos")
_FEWEST_A_DAY = 23


def json_table(
    name: str, documents: list[Any], config: SourceConfig, limits: Limits, findings: Findings
) -> Table:
    """The longest list of records with times, and the lists that are laid out like it."""
    levels = [each for each in Flattener(name, limits).levels(documents) if _has_readings(each)]
    if not levels:
        said = json.dumps(documents[0], default=str)[:120] if len(documents) == 1 else ""
        raise NoTableError(
            f"{name} is JSON, but has no list of records with a time and a number. "
            + (f"It starts: {said}" if re.search("(?i)error|message|detail", said) else "Check it.")
        )
    documents.clear()  # The levels hold all values, and the objects are most of the memory.
    paths = [_path(level) for level in levels]
    if config.records:
        chosen = [level for level in levels if _fits(config.records, level)]
        if not chosen:
            hint = suggest(config.records, paths)
            raise InputError(f"{name} has no list of records at {config.records!r}. {hint}")
    else:
        longest = max(
            levels, key=lambda level: (_is_timed(level), _has_load(level), len(level.owner))
        )
        chosen = [level for level in levels if _alike(level, longest)]
    pattern = [
        keys[0] if len(set(keys)) == 1 else "*"
        for keys in zip(*(level.path for level in chosen), strict=False)
    ]
    findings.guess("records", ".".join(pattern) or None)
    findings.conclude("format", "JSON" + (f", the list {'.'.join(pattern)!r}" if pattern else ""))
    around = {level for each in chosen for level, _ in each.above()}
    others = [_path(e) for e in levels if e not in chosen and e not in around and len(e.owner) > 2]
    if others and not config.records:
        findings.note(
            f"{name}: the lists {some(others)} were not read. "
            f"To read one, use {findings.flag('records', others[0])}."
        )
    frames = [_frame(level) for level in chosen]
    if "*" in pattern:
        for level, frame in zip(chosen, frames, strict=True):
            keys = (key for key, usual in zip(level.path, pattern, strict=True) if usual == "*")
            frame["channel"] = _column([" ".join(keys)])[np.zeros(len(frame), dtype=int)]
    cells = pd.concat(frames, ignore_index=True)
    check_width(name, cells.shape[1], limits)
    cells.columns = unique_names(map(_valid, cells.columns))
    return Table(name, cells.set_axis(pd.RangeIndex(1, len(cells) + 1)))


def _path(level: Level) -> str:
    return _valid(".".join(level.path))


def _fits(pattern: str, level: Level) -> bool:
    keys = pattern.split(".")
    pairs = zip(keys, level.path, strict=False)
    return len(keys) == len(level.path) and all(key in ("*", own) for key, own in pairs)


def _alike(level: Level, model: Level) -> bool:
    return len(level.path) == len(model.path) and level.columns.keys() == model.columns.keys()


def _times(level: Level) -> list[str]:
    return [name for name, values in level.columns.items() if is_time(name, first_of(values))]


def _is_timed(level: Level) -> bool:
    """Whether the records tell their own time, at least within a day that is named above."""
    if _times(level) or any(map(words.YEAR.make_up, level.columns)):
        return True
    kinds = (words.HOUR, words.PERIOD, _COUNTING)
    return _is_bare(level) or any(
        any(kind.occur_in(name) for kind in kinds) or re.match(TIME_OF_DAY, str(first_of(values)))
        for name, values in level.columns.items()
    )


def _is_bare(level: Level) -> bool:
    """Whether the level is lists of values alone, long enough to be days."""
    return len(level.columns) == 1 and np.bincount(level.owner).max() >= _FEWEST_A_DAY


def _has_readings(level: Level) -> bool:
    times = _times(level)
    numeric = any(_has_numbers(own) for name, own in level.columns.items() if name not in times)
    dated = times or any(map(words.YEAR.make_up, level.columns))
    return numeric and bool(dated or any(_times(above) for above, _ in level.above()))


def _has_load(level: Level) -> bool:
    """Whether the list could be of load, and is not of prices or gas."""
    numeric = [
        n for n, own in level.columns.items() if n not in _times(level) and _has_numbers(own)
    ]
    return not all(is_foreign(f"{' '.join(level.path[-1:])} {name}") for name in numeric)


def _has_numbers(values: list[Any]) -> bool:
    sample = [first_of(values), *values[:: len(values) // 50 + 1]]
    return any(re.fullmatch(r"-?\d[\d.,e-]*", str(value)) for value in sample)


def _frame(level: Level) -> pd.DataFrame:
    """The level's own columns, and those from above that name it or give its date."""
    columns = {name: _column(values) for name, values in level.columns.items()}
    dated, length = bool(_times(level)), None
    for above, places in level.above():
        times = [] if dated else _times(above)
        for name, values in above.columns.items():
            key, first = name.rpartition(".")[2], first_of(values)
            if key == "utc_offset_seconds" and type(first) is int:
                columns["UTC offset"] = _column(list(map(_offset, values)))[places]
            elif not dated and re.fullmatch(r"PT\d{1,4}[HM]", str(first)):
                length = np.array(list(map(_seconds, values)))[places]
            elif name in times or _describes(name, values):
                own = name if key in columns else key
                columns.setdefault(own, _column(values)[places])
        dated = dated or bool(times)
    frame = pd.DataFrame(columns, copy=False)
    return frame if _times(level) else _with_places(frame, level, length)


def _describes(name: str, values: list[Any]) -> bool:
    first, key = first_of(values), name.rpartition(".")[2]
    if is_paging_key(name) or is_time(name, first) or "units." in name:
        return False
    if words.IDENTIFIER.occur_in(key) or _NAMING.occur_in(key) or words.REGISTER.occur_in(key):
        return type(first) is str or (type(first) is int and len(set(values)) > 1)
    return type(first) is str and not _has_numbers(values) and len(set(values)) > 1


def _with_places(frame: pd.DataFrame, level: Level, length: Any) -> pd.DataFrame:
    """Records that count from a start above them: by a position, or by their order."""
    counting = next(filter(_COUNTING.make_up, level.columns), None)
    if counting:
        number = pd.to_numeric(frame.pop(counting), errors="coerce").to_numpy(float)
    elif _is_bare(level):
        number = np.arange(len(frame)) - np.searchsorted(level.owner, level.owner) + 1.0
    else:
        return frame
    times = [name for name in frame if is_time(name, first_of(frame[name].iloc[:1].tolist()))]
    starts = sorted(
        times, key=lambda name: (words.END.occur_in(name), not words.START.occur_in(name))
    )
    if length is not None and starts and "T" in (first := str(frame[starts[0]].iloc[0])):
        start = pd.to_datetime(frame[starts[0]], format="ISO8601", utc=True, errors="coerce")
        if not re.search(r"T.*[-+Z]", first):
            start = start.dt.tz_localize(None)
        seconds = (number - 1) * length
        seconds[~(np.abs(seconds) < 1e9)] = np.nan
        return frame.drop(columns=times).assign(start=start + pd.to_timedelta(seconds, unit="s"))
    return frame.drop(columns=starts[1:]).assign(period=number)


def _seconds(duration: Any) -> float:
    match = re.fullmatch(r"PT(\d{1,4})([HM])", str(duration))
    return int(match[1]) * (3600 if match[2] == "H" else 60) if match else np.nan


def _offset(seconds: Any) -> str:
    hours, minutes = divmod(abs(seconds) // 60, 60) if type(seconds) is int else (0, 0)
    return f"{'-' if type(seconds) is int and seconds < 0 else '+'}{hours:02}:{minutes:02}"


def _column(values: list[Any]) -> Any:
    """Numbers if all are numbers, and otherwise text."""
    kinds = set(map(type, values)) - {type(None)}
    try:
        if kinds <= {int, float} or kinds == {str}:
            return pa.array(values, pa.large_string() if str in kinds else None).to_pandas().array
    except (pa.ArrowException, OverflowError, UnicodeError):
        pass
    return pd.array([_valid(as_text(value)) for value in values], dtype="str")


def _valid(text: str) -> str:
    """JSON can spell half of a character, which no text can hold."""
    return text.encode(errors="replace").decode()
