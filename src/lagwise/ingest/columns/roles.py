"""Finding the load among the columns, the covariates, and the column that tells series apart."""

import re
import shlex
from collections.abc import Collection, Sequence
from functools import partial

import numpy as np
import pandas as pd

from lagwise.arrays import Floats, Ints
from lagwise.config.data import COVARIATE_KEYS, SourceConfig
from lagwise.errors import InputError, some, suggest
from lagwise.ingest import words
from lagwise.ingest.findings import Findings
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


def measured_columns(timed: Timed, taken: list[str]) -> list[str]:
    """The columns of numbers that are neither calendar nor row numbers."""
    if timed.layout.wide:
        return [VALUE]
    table = timed.table
    return [
        name
        for name in timed.free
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


def guess_target(timed: Timed, taken: list[str], findings: Findings) -> str:
    """Guess the load's column, or raise an error that lists the candidates."""
    table = timed.table
    numeric = measured_columns(timed, taken)
    if not numeric:
        raise InputError(
            f"{table.name} has no column of numbers beside the time. Its columns are "
            f"{some(table.columns, 12)}. Name the load with {findings.flag('target', 'COLUMN')}."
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
            findings.note(
                f"{total!r} was taken for the load, as it is the sum of "
                f"{some([name for name in group if name != total])}. To read those, name them "
                f"with {findings.flag('target', 'COLUMN')}."
            )
            return str(total)
    if len(plausible) == 1 and (plausible, timed.layout.date) != (["y"], ["ds"]):
        plausible += like(table, plausible[0], places)
    if len(plausible) == 1:
        return plausible[0]
    if not plausible and len(own) == 1 and not words.TEMPERATURE.occur_in(own[0]):
        findings.warn(f"{own[0]!r} was taken for the load, as no other column could be.")
        return own[0]
    if not own:
        raise InputError(
            f"{table.name} seems to hold no electricity, only {some(numeric, 12)}. To forecast "
            f"that all the same, use {findings.flag('target', shlex.quote(numeric[0]))}."
        )
    choices = plausible + [name for name in possible if name not in plausible] or numeric
    raise InputError(
        f"{table.name}: which column is the load? It could be {some(choices, 12)}. "
        f"Name it with {findings.flag('target', 'COLUMN')}; repeat the flag for several series. "
        f"To add up the phases or registers of a meter, use {findings.flag('imports', '[A,B]')}."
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


def weather_columns(timed: Timed, taken: list[str]) -> dict[str, list[str]]:
    """For each kind of weather that has any, the columns that are named like it."""
    found: dict[str, list[str]] = {}
    named = any(words.any_in(name, *_WEATHER.values()) for name in timed.table.columns)
    for name in measured_columns(timed, taken) if named else ():
        kind = next((kind for kind, said in _WEATHER.items() if said.occur_in(name)), None)
        unlike = words.OTHER_WEATHER.occur_in(name) or words.unit_in(name) in ("mw", "mwh", "gw")
        if kind == TEMPERATURE or (kind and not unlike):
            found.setdefault(kind, []).append(name)
    return {kind: found[kind] for kind in _WEATHER if kind in found}


def shared_columns(timed: list[Timed], taken: Collection[str] = ()) -> list[str]:
    """The columns that all tables have beside their time, less those `taken`."""
    names = (name for name in timed[0].free if name not in taken)
    return [name for name in names if all(name in each.table.columns for each in timed)]


def held(timed: list[Timed], column: str) -> list[str]:
    """The texts that the tables have in `column`."""
    return sorted({text for each in timed for text in distinct(each.table.cells[column])[1]} - {""})


def chosen_rows(timed: list[Timed], config: SourceConfig, findings: Findings) -> list[Timed]:
    """Keep the rows that pass `where`."""
    for column, values in config.where.items():
        timed = keep_values(timed, column, values, f"{findings.section}.where")
    return timed


def chosen_series(
    timed: list[Timed], column: str | None, config: SourceConfig, findings: Findings
) -> list[Timed]:
    """Keep the rows of `config.series`, by the `column` that names the series."""
    key = f"{findings.section}.series"
    if column:
        findings.guess("series_column", column)
    elif config.series:
        said = f"{key}: no column of {timed[0].table.name} holds {some(config.series)}."
        raise InputError(f"{said} To choose among columns, use --target or --temperature.")
    return keep_values(timed, column, config.series, key) if column and config.series else timed


def keep_values(timed: list[Timed], column: str, values: list[str], key: str) -> list[Timed]:
    """The rows that have one of `values` in `column`."""
    found = [distinct(t.table.cells[find_columns([column], t.table, key)[0]]) for t in timed]
    known, wanted = sorted({text for _, texts in found for text in texts if text}), []
    for value in values:
        if not (same := matches(value, known, partly=False)):
            hint = suggest(value, known)
            raise InputError(f"{key}: no row has {value!r} in the column {column!r}. {hint}")
        wanted += same
    masks = [np.isin(texts, wanted)[codes] for codes, texts in found]
    return [each.keep(mask) for each, mask in zip(timed, masks, strict=True) if mask.any()]


def column_holding(timed: list[Timed], values: list[str]) -> str | None:
    """The column in which all `values` occur, as series names do."""
    for name in filter(partial(_could_name_series, timed[0].table), shared_columns(timed)):
        texts = held(timed, name)
        if all(matches(value, texts, partly=False) for value in values):
            return name
    return None


def guess_series_column(
    timed: list[Timed], taken: list[str], issued: str | None, *, brief: bool = False
) -> str | None:
    """The column that makes times unique which repeat throughout, or if `brief`, for a while."""
    times = pd.concat([each.times["wall"] for each in timed], ignore_index=True).to_numpy()
    rises = np.diff(times)
    if len(rises) == 0 or ((rises > 0).mean() > 0.999 and rises.min() > -DAY):
        return None
    keys = pd.factorize(times)[0].astype(np.int64)
    if REGISTER in timed[0].times:
        registers = np.concatenate([each.times[REGISTER] for each in timed])
        keys = pd.factorize(keys * (registers.max() + 1) + registers)[0].astype(np.int64)
    if issued:
        keys = pd.factorize(keys * len(keys) + _codes(timed, issued))[0].astype(np.int64)
    count = keys.max() + 1
    repeats = len(keys) - count
    few = repeats < 0.05 * len(keys) or (repeats <= 12 * len(timed) and count > repeats)
    if few and (repeats < 3 or not brief):
        return None
    scores = {}
    for name in filter(partial(_could_name_series, timed[0].table), shared_columns(timed, taken)):
        if not are_flags(distinct(timed[0].table.sample(name))[1]):
            codes = _codes(timed, name)
            numeric = is_numeric(timed[0].table.sample(name))
            # Measurements also make repeated times unique, but take far more values.
            most = 4 * len(keys) / count if numeric else len(keys)
            if codes.max() <= min(most, len(keys) / min(count, 2)):
                scores[name] = len(pd.unique(keys * (codes.max() + 1) + codes))
                if scores[name] == len(keys) and not numeric:
                    break
    best = [name for name in scores if scores[name] >= 0.99 * max(scores.values())]
    if few:
        best = [name for name in best if _runs_beside(times, keys, _codes(timed, name))]
    if not best or scores[best[0]] - count < repeats / 4:
        return None
    return min(best, key=lambda name: is_numeric(timed[0].table.sample(name)))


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


def guess_sensor_column(timed: list[Timed], taken: list[str]) -> str | None:
    """Guess the column that names sensors, which log at their own moments over one period."""
    wall = pd.concat([each.times["wall"] for each in timed], ignore_index=True)
    if (wall % 300 == 0).mean() > 0.9 and not words.CHANGED.occur_in(timed[0].layout.date[0]):
        return None
    for name in filter(words.IDENTIFIER.occur_in, shared_columns(timed, taken)):
        if _could_name_series(timed[0].table, name):
            spans = wall.groupby(_codes(timed, name)).agg(["min", "max"])
            overlap = (spans["max"] - spans["min"]).sum() > 1.2 * np.ptp(wall)
            if overlap and len(spans) < len(wall) / 4:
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


def _codes(timed: list[Timed], name: str) -> Ints:
    cells = pd.concat([each.table.cells[name] for each in timed], ignore_index=True)
    return np.asarray(pd.factorize(cells)[0] + 1, dtype=np.int64)


def covariate_columns(table: Table, config: SourceConfig, findings: Findings) -> dict[str, str]:
    """The table's column for each covariate, and for each forecast that stands beside one."""
    prefix = "--" if findings.section == "data" else f"{findings.section}."
    purposes = {key: prefix + key for key in COVARIATE_KEYS}
    purposes["known"] += " or forecast.costs" * (findings.section == "data")
    named = {key: _named(table, getattr(config, key), why) for key, why in purposes.items()}
    everything = [name for names in named.values() for name in names]
    if twice := [name for name in everything if everything.count(name) > 1]:
        keys = [prefix + key for key, names in named.items() if twice[0] in names]
        if "known" not in keys[-1] or len(keys) > 2:
            raise InputError(f"{twice[0]!r} is given to both {keys[0]} and {keys[1]}. Choose one.")
    forecasts = _forecasts(table, everything, config, findings)
    columns = {}
    for key, names in named.items():
        # A pattern such as T* fits the forecasts too.
        observed = [name for name in names if name not in forecasts.values()]
        for name in observed:
            alone = key in WEATHER and len(observed) == 1
            columns[key if alone else f"{key}:{lasting_name(name, getattr(config, key))}"] = name
    beside = {FORECAST + key: forecasts[name] for key, name in columns.items() if name in forecasts}
    return columns | beside


def _named(table: Table, wanted: list[str], purpose: str) -> list[str]:
    found = find_columns(wanted, table, purpose)
    if not any("*" in name for name in wanted):
        return found
    # T* is not meant to fit the time.
    timing = [name for name in found if words.TIME.make_up(name) and name not in wanted]
    return [name for name in found if name not in timing or is_numeric(table.sample(name))]


def _forecasts(
    table: Table, observed: list[str], config: SourceConfig, findings: Findings
) -> dict[str, str]:
    """The column that forecasts each of `observed`, where one does."""
    wanted, key = config.forecast_columns, f"{findings.section}.forecast_columns"
    if not wanted:
        return {}
    if isinstance(wanted, str):
        near = {n: matches(wanted.replace("*", n), table.columns, partly=False) for n in observed}
        pairs = {name: found[0] for name, found in near.items() if found and found != [name]}
        if "*" not in wanted or not pairs:
            raise InputError(
                f"{key}: {table.name} has no column like {wanted!r}, with * for one of the "
                f"covariates ({some(observed) or 'none is named'}). Pair them as in "
                f"{findings.flag('forecast_columns.OBSERVED', 'FORECAST')}."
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
