"""The covariates that the user asked for, under the names that a series gives them."""

from lagwise.config.data import COVARIATE_KEYS, SourceConfig
from lagwise.errors import InputError, some
from lagwise.ingest import words
from lagwise.ingest.findings import Findings
from lagwise.ingest.tables.numbers import is_numeric
from lagwise.ingest.tables.table import Table, find_columns, lasting_name, matches
from lagwise.ingest.time.weather_values import FORECAST
from lagwise.series import WEATHER


def covariate_columns(table: Table, config: SourceConfig, findings: Findings) -> dict[str, str]:
    """The table's column for each covariate, and for each forecast that stands beside one."""
    prefix = "--" if findings.section == "data" else f"{findings.section}."
    named = {key: _named(table, getattr(config, key), prefix + key) for key in COVARIATE_KEYS}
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
