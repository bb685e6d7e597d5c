"""The covariates that the user asked for, under the names that a series gives them."""

from dataclasses import replace

from lagwise.config.data import SourceConfig
from lagwise.errors import InputError, suggest
from lagwise.ingest.findings import Findings
from lagwise.ingest.tables.table import Table, find_columns, lasting_name, matches
from lagwise.ingest.words import fold
from lagwise.series import KNOWN, STATION, TEMPERATURE, LoadSeries


def covariate_columns(table: Table, config: SourceConfig, findings: Findings) -> dict[str, str]:
    """The table's column for each covariate."""
    prefix = "--" if findings.section == "data" else f"{findings.section}."
    temperatures = find_columns(config.temperature, table, f"{prefix}temperature")
    known = find_columns(config.known, table, f"{prefix}known")
    alone = len(temperatures) == 1
    return {
        **{
            TEMPERATURE if alone else STATION + lasting_name(name, config.temperature): name
            for name in temperatures
        },
        **{KNOWN + lasting_name(name, config.known): name for name in known},
    }


def with_own_station(series: LoadSeries, stations: dict[str, str]) -> LoadSeries:
    """Keep one temperature where the user assigned it, or only one is there or bears its name."""
    offered = [c.removeprefix(STATION) for c in series.covariates if c.startswith(STATION)]
    wanted = next((s for name, s in stations.items() if fold(name) == fold(series.name)), None)
    if not offered:
        return series
    if TEMPERATURE in series.covariates:
        raise InputError("Both data and data.weather give a temperature. Name it in one only.")
    if wanted is not None:
        found = matches(wanted, offered, partly=not wanted.isdecimal())
        if len(found) != 1:
            raise InputError(
                f"data.stations: {wanted!r} names no single station. {suggest(wanted, offered)}"
            )
    elif len(offered) == 1:
        found = offered
    else:
        # Zone 1 and station 1 have nothing but the number in common.
        found = [s for s in offered if fold(s) == fold(series.name) and not s.isdecimal()]
    if not found:
        return series
    chosen = STATION + found[0]
    others = [STATION + name for name in offered if name != found[0]]
    frame, vintages = (
        None
        if table is None
        else table.drop(columns=others, errors="ignore").rename(columns={chosen: TEMPERATURE})
        for table in (series.frame, series.vintages)
    )
    labels = {key: label for key, label in series.labels.items() if not key.startswith(STATION)}
    labels[TEMPERATURE] = series.label(chosen)
    return replace(series, frame=frame, vintages=vintages, labels=labels)
