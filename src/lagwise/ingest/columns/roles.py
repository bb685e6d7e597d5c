"""Finding the load among the columns, the covariates, and the column that tells series apart."""

import re
import shlex
from collections.abc import Collection, Sequence
from functools import partial

import numpy as np
import pandas as pd

from lagwise.arrays import Floats, Ints
from lagwise.config.data import COVARIATE_KEYS
from lagwise.errors import InputError, some, suggest
from lagwise.ingest import words
from lagwise.ingest.findings import Reader
from lagwise.ingest.tables.numbers import is_numeric, rough_numbers
from lagwise.ingest.tables.quality import are_flags, is_switch
from lagwise.ingest.tables.table import Table, as_text, distinct, find_columns, matches, tidy_name
from lagwise.ingest.time.timed import REGISTER, VALUE, Timed
from lagwise.ingest.weather_units import FORECAST
from lagwise.ingest.words import fold, is_foreign
from lagwise.ingest.zones import DAY
from lagwise.series import CLOUD, HUMIDITY, IRRADIANCE, TEMPERATURE, WEATHER, WIND

_CALENDAR = (words.YEAR, words.MONTH, words.DAY, words.HOUR, words.MINUTE, words.PERIOD)
_WEATHER = {
    TEMPERATURE: words.TEMPERATURE,
    IRRADIANCE: words.IRRADIANCE,
    WIND: words.WIND,
    HUMIDITY: words.HUMIDITY,
    CLOUD: words.CLOUD,
}


def measured_columns(table: Timed, taken: Collection[str] = ()) -> list[str]:
    """The columns of numbers that are neither calendar nor row numbers."""
    if table.layout.wide:
        return [VALUE]
    return [
        name
        for name in table.free
        if name not in taken
        and is_numeric(table.sample(name))
        and not any(kind.make_up(name) for kind in _CALENDAR)
        and not (_is_numbering(table, name) or is_switch(table, name))
    ]


def _is_numbering(table: Table, name: str) -> bool:
    """Whether a column holds one serial number, or comes first and counts the rows."""
    sample = table.sample(name)
    numbering = re.fullmatch(r"\d{8,}", as_text(sample.iloc[0])) and sample.nunique() == 1
    if not numbering and name == table.columns[0] and not words.LOAD.occur_in(name):
        numbers = pd.to_numeric(table.cells[name].iloc[:50], errors="coerce")
        numbering = (numbers.diff().iloc[1:] == 1).all()
    return bool(numbering) and len(table.cells) > 2


def may_be_load(name: str, *, as_place: bool = False) -> bool:
    """Whether `name` says nothing that rules out load. `as_place` allows a Pump Station."""
    unlike = (words.FORECAST, words.TEMPERATURE, words.NOT_ACTIVE, words.EXPORT, words.METER_NUMBER)
    counter = words.RUNNING_TOTAL.occur_in(name) and words.ENERGY_UNIT.occur_in(name)
    other = words.NOT_LOAD.occur_in(words.RUNNING_TOTAL.taken_from(name) if counter else name)
    if as_place and words.LOAD.taken_from(words.NOT_LOAD.taken_from(name)):
        other = False
    ruled_out = words.any_in(name, *unlike) or re.search("[$€£¢]", name)
    return not (other or ruled_out or is_foreign(name))


def guess_target(table: Timed, taken: list[str], reader: Reader) -> str:
    """Guess the load's column, or raise an error that lists the candidates."""
    numeric = measured_columns(table, taken)
    if not numeric:
        raise InputError(
            f"{table.name} has no column of numbers beside the time. Its columns are "
            f"{some(table.columns, 12)}. Name the load with {reader.flag('target', 'COLUMN')}."
        )
    own = [name for name in numeric if not is_foreign(table.with_unit(name))]
    possible = list(filter(may_be_load, own))
    named = [name for name in possible if words.LOAD.occur_in(table.with_unit(name))]
    plausible = named or possible
    if len(table.cells) >= 24:
        plausible = [name for name in plausible if not _is_filler(table, name)] or plausible
    places = [name for name in own if may_be_load(name, as_place=True)]
    # A column that is plainly called load stays so beside its losses and the sum of both.
    plain = any(map(_is_plain, named))
    for group in dict.fromkeys(map(tuple, (places, possible, named))) if not plain else ():
        if (total := _sum_among(table, list(group))) in possible:
            reader.note(
                f"{total!r} was taken for the load, as it is the sum of "
                f"{some([name for name in group if name != total])}. To read those, name them "
                f"with {reader.flag('target', 'COLUMN')}."
            )
            return str(total)
    if len(plausible) == 1 and (plausible, table.layout.date) != (["y"], ["ds"]):
        plausible += like(table, plausible[0], places)
    if len(plausible) == 1:
        return plausible[0]
    if not plausible and len(own) == 1 and not words.TEMPERATURE.occur_in(own[0]):
        reader.warn(f"{own[0]!r} was taken for the load, as no other column could be.")
        return own[0]
    if not own:
        raise InputError(
            f"{table.name} seems to hold no electricity, only {some(numeric, 12)}. To forecast "
            f"that all the same, use {reader.flag('target', shlex.quote(numeric[0]))}."
        )
    choices = plausible + [name for name in possible if name not in plausible] or numeric
    raise InputError(
        f"{table.name}: which column is the load? It could be {some(choices, 12)}. "
        f"Name it with {reader.flag('target', 'COLUMN')}; repeat the flag for several series. "
        f"To add up the phases or registers of a meter, use {reader.flag('imports', '[A,B]')}."
    )


def _sum_among(table: Table, names: list[str]) -> str | None:
    """The column that is the sum of all the others, more nearly than any one of them is."""
    if len(names) < 3 or len(table.cells) < 6:
        return None
    values = rough_numbers(table, names)
    for at in np.argsort(-np.abs(values.sum(axis=0) - values.sum() / 2), kind="stable")[-2:]:
        total, parts = values[:, at], np.delete(values, at, axis=1)
        nearest = np.abs(parts - total[:, None]).mean(axis=0).min()
        misfit = np.quantile(np.abs(total - parts.sum(axis=1)), 0.9)
        # A counter is its last reading plus the use, and a maximum the minimum plus the range.
        derived = nearest < 0.02 * np.abs(total).mean() or words.DERIVED.occur_in(names[at])
        if misfit < 0.02 * nearest and not derived:
            return names[int(at)]
    return None


def like(table: Table, chosen: str, others: list[str]) -> list[str]:
    """Those of `others` that may as well be the load as `chosen`, by their values."""
    said = table.with_unit(chosen).strip()
    rivals = [name for name in others if name != chosen and not words.CURRENT.occur_in(name)]
    if not rivals or _is_plain(said):
        return []
    values = pd.DataFrame(rough_numbers(table, [chosen, *rivals]), columns=[chosen, *rivals])
    if values[chosen].nunique() == 1:
        return []
    values = values.loc[:, values.nunique() > 1]
    together, sizes = values.corrwith(values[chosen]) > 0.7, values.abs().mean()
    # A unit counts only against columns without it, and MW alone may be the Midwest.
    unit, sure = words.unit_in(said), words.SURELY_LOAD.occur_in(chosen)

    def is_like(name: str) -> bool:
        size, own = sizes[name] / sizes[chosen], words.unit_in(table.with_unit(name))
        if sure or not (unit in (None, own) or len(name) == len(said) == 2):
            # A name tells a load from the other columns, but not a part from the whole.
            return bool(together[name] and 1.5 < size < 20 and may_be_load(name))
        return bool(together[name] or (1 / 20 <= size <= 20 and may_be_load(name)))

    return list(filter(is_like, values.columns[1:]))


def _is_plain(name: str) -> bool:
    """Whether `name`, but for a unit in brackets, is a sure word for load and nothing else."""
    return words.SURELY_LOAD.make_up(re.split(r"[(\[]", name)[0])


def _is_filler(table: Table, name: str) -> bool:
    """Whether a column is a constant id or an unused register. Other zeros may be load."""
    values = distinct(table.sample(name))[1][:-1]
    return len(values) == 1 and (bool(values[0].strip("0.,")) or words.REGISTER.occur_in(name))


def weather_columns(table: Timed, taken: list[str]) -> dict[str, list[str]]:
    """For each kind of weather that has any, the columns that are named like it."""
    found: dict[str, list[str]] = {}
    others = [name for name in table.columns if not words.any_in(name, *_WEATHER.values())]
    for name in measured_columns(table, {*taken, *others}):
        kind = next((kind for kind, said in _WEATHER.items() if said.occur_in(name)), None)
        unlike = words.OTHER_WEATHER.occur_in(name) or words.unit_in(name) in ("mw", "mwh", "gw")
        if kind == TEMPERATURE or (kind and not unlike):
            found.setdefault(kind, []).append(name)
    return {kind: found[kind] for kind in _WEATHER if kind in found}


def shared_columns(tables: list[Timed], taken: Collection[str] = ()) -> list[str]:
    """The columns that all tables have beside their time, less those `taken`."""
    names = (name for name in tables[0].free if name not in taken)
    return [name for name in names if all(name in each.columns for each in tables)]


def held(tables: list[Timed], column: str) -> list[str]:
    """The texts that the tables have in `column`."""
    return sorted({text for each in tables for text in distinct(each.cells[column])[1]} - {""})


def chosen_rows(tables: list[Timed], reader: Reader) -> list[Timed]:
    """Keep the rows that pass `where`."""
    for column, values in reader.config.where.items():
        tables = keep_values(tables, column, values, f"{reader.section}.where")
    return tables


def chosen_series(tables: list[Timed], column: str | None, reader: Reader) -> list[Timed]:
    """Keep the rows of `config.series`, by the `column` that names the series."""
    key, wanted = f"{reader.section}.series", reader.config.series
    if column:
        reader.guess("series_column", column)
    elif wanted:
        said = f"{key}: no column of {tables[0].name} holds {some(wanted)}."
        raise InputError(f"{said} To choose among columns, use --target or --temperature.")
    return keep_values(tables, column, wanted, key) if column and wanted else tables


def keep_values(tables: list[Timed], column: str, values: list[str], key: str) -> list[Timed]:
    """The rows that have one of `values` in `column`."""
    found = [distinct(t.cells[find_columns([column], t, key)[0]]) for t in tables]
    known, wanted = sorted({text for _, texts in found for text in texts if text}), []
    for value in values:
        if not (same := matches(value, known, partly=False)):
            hint = suggest(value, known)
            raise InputError(f"{key}: no row has {value!r} in the column {column!r}. {hint}")
        wanted += same
    masks = [np.isin(texts, wanted)[codes] for codes, texts in found]
    return [each.keep(mask) for each, mask in zip(tables, masks, strict=True) if mask.any()]


def column_holding(tables: list[Timed], values: list[str]) -> str | None:
    """The column in which all `values` occur, as series names do."""
    for name in filter(partial(_could_name_series, tables[0]), shared_columns(tables)):
        texts = held(tables, name)
        if all(matches(value, texts, partly=False) for value in values):
            return name
    return None


def guess_series_column(
    tables: list[Timed], taken: list[str], issued: str | None = None, *, brief: bool = False
) -> str | None:
    """The column that makes times unique which repeat throughout, or if `brief`, for a while."""
    times = pd.concat([each.times["wall"] for each in tables], ignore_index=True).to_numpy()
    rises = np.diff(times)
    if len(rises) == 0 or ((rises > 0).mean() > 0.999 and rises.min() > -DAY):
        return None
    rows = pd.concat([each.times.filter(["wall", REGISTER]) for each in tables], ignore_index=True)
    rows["issued"] = _codes(tables, issued) if issued else 0
    keys = rows.groupby([*rows], sort=False).ngroup().to_numpy()
    count = keys.max() + 1
    repeats = len(keys) - count
    few = repeats < 0.05 * len(keys) or (repeats <= 12 * len(tables) and count > repeats)
    if few and (repeats < 3 or not brief):
        return None
    scores, numeric = dict[str, int](), dict[str, bool]()
    for name in filter(partial(_could_name_series, tables[0]), shared_columns(tables, taken)):
        if not are_flags(distinct(sample := tables[0].sample(name))[1]):
            codes, numeric[name] = _codes(tables, name), is_numeric(sample)
            # Measurements also make repeated times unique, but take far more values.
            most = 4 * len(keys) / count if numeric[name] else len(keys)
            if codes.max() <= min(most, len(keys) / min(count, 2)):
                scores[name] = len(pd.unique(keys * (codes.max() + 1) + codes))
                if scores[name] == len(keys) and not numeric[name]:
                    break
    best = [name for name in scores if scores[name] >= 0.99 * max(scores.values())]
    if few:
        best = [name for name in best if _runs_beside(times, keys, _codes(tables, name))]
    if not best or scores[best[0]] - count < repeats / 4:
        return None
    return min(best, key=numeric.__getitem__)


def _runs_beside(times: Floats, keys: Ints, codes: Ints) -> bool:
    """Whether some code has an unbroken run of rows, nearly all at the times of other codes.

    Totals of periods are further apart, and the second pass of a repeated hour is shorter.
    """
    rows = pd.DataFrame({"time": times, "shared": pd.Index(keys).duplicated(keep=False)})
    runs = rows.groupby(codes).agg(
        span=("time", np.ptp), count=("time", "size"), shared=("shared", "mean")
    )
    longest = 2 * runs["count"] * np.median(np.diff(np.unique(times)))
    few = len(runs) <= 2 * np.bincount(keys).max()
    return bool(few and (runs["span"].between(2 * 3600, longest) & (runs["shared"] > 0.9)).any())


def guess_sensor_column(tables: list[Timed], taken: list[str]) -> str | None:
    """Guess the column that names sensors, which log at their own moments over one period."""
    wall = pd.concat([each.times["wall"] for each in tables], ignore_index=True)
    if (wall % 300 == 0).mean() > 0.9 and not words.CHANGED.occur_in(tables[0].layout.date[0]):
        return None
    named = filter(words.IDENTIFIER.occur_in, shared_columns(tables, taken))
    for name in filter(partial(_could_name_series, tables[0]), named):
        own = wall.groupby(_codes(tables, name))
        if own.ngroups < len(wall) / 4 and (own.max() - own.min()).sum() > 1.2 * np.ptp(wall):
            return name
    return None


def _could_name_series(table: Table, name: str) -> bool:
    sample = table.sample(name)
    if sample.empty or sample.dtype.kind in "Mb" or words.BOOKKEEPING.occur_in(name):
        return False
    if not is_numeric(sample):
        return not any(re.search(r"\d:\d\d", text) for text in distinct(sample)[1])
    if not all(re.fullmatch(r"-?\d*(\.0)?", text) for text in distinct(sample)[1]):
        return words.IDENTIFIER.occur_in(name)
    measures = (words.TIME, words.LOAD, words.TEMPERATURE, words.FORECAST, *_CALENDAR)
    measured = words.any_in(name, *measures) or len(table.columns) <= 2
    return words.IDENTIFIER.occur_in(name) or not measured


def _codes(tables: list[Timed], name: str) -> Ints:
    cells = pd.concat([each.cells[name] for each in tables], ignore_index=True)
    return np.asarray(pd.factorize(cells)[0] + 1, dtype=np.int64)


def covariate_columns(table: Table, reader: Reader) -> dict[str, str]:
    """The table's column for each covariate, and for each forecast that stands beside one."""
    prefix = "--" if reader.section == "data" else f"{reader.section}."
    purposes = {key: prefix + key for key in COVARIATE_KEYS}
    purposes["known"] += " or forecast.costs" * (reader.section == "data")
    named = {key: _named(table, getattr(reader.config, key), why) for key, why in purposes.items()}
    everything = [name for names in named.values() for name in names]
    if twice := [name for name in everything if everything.count(name) > 1]:
        keys = [prefix + key for key, names in named.items() if twice[0] in names]
        if "known" not in keys[-1] or len(keys) > 2:
            raise InputError(f"{twice[0]!r} is given to both {keys[0]} and {keys[1]}. Choose one.")
    forecasts = _forecasts(table, everything, reader)
    columns: dict[str, str] = {}
    for key, names in named.items():
        # A pattern such as T* fits the forecasts too.
        observed = [name for name in names if name not in forecasts.values()]
        alone, wanted = key in WEATHER and len(observed) == 1, getattr(reader.config, key)
        columns |= {key if alone else f"{key}:{lasting_name(n, wanted)}": n for n in observed}
    beside = {FORECAST + key: forecasts[name] for key, name in columns.items() if name in forecasts}
    return columns | beside


def _named(table: Table, wanted: list[str], purpose: str) -> list[str]:
    """The `wanted` columns. A pattern such as T* is not meant to fit the time."""
    found, pattern = find_columns(wanted, table, purpose), any("*" in name for name in wanted)
    timing = [name for name in found if pattern and words.TIME.make_up(name) and name not in wanted]
    return [name for name in found if name not in timing or is_numeric(table.sample(name))]


def _forecasts(table: Table, observed: list[str], reader: Reader) -> dict[str, str]:
    """The column that forecasts each of `observed`, where one does."""
    wanted, key = reader.config.forecast_columns, f"{reader.section}.forecast_columns"
    if not wanted:
        return {}
    if isinstance(wanted, str):
        near = {n: matches(wanted.replace("*", n), table.columns, partly=False) for n in observed}
        pairs = {name: found[0] for name, found in near.items() if found and found != [name]}
        if "*" not in wanted or not pairs:
            raise InputError(
                f"{key}: {table.name} has no column like {wanted!r}, with * for one of the "
                f"covariates ({some(observed) or 'none is named'}). Pair them as in "
                f"{reader.flag('forecast_columns.OBSERVED', 'FORECAST')}."
            )
        return pairs
    pairs = {}
    for name, forecast in wanted.items():
        if (column := find_columns([name], table, key)[0]) not in observed:
            raise InputError(f"{key}: {column!r} is no covariate. Name it, as with --temperature.")
        pairs[column] = find_columns([forecast], table, key)[0]
    return pairs


def lasting_name(column: str, wanted: Sequence[str]) -> str:
    """The config's spelling of `column`, so that a change of case in the file renames nothing."""
    return next((tidy_name(name) for name in wanted if fold(name) == fold(column)), column)
