"""From tables of text to numbers: the part of a reading that all of its series share."""

from dataclasses import dataclass

from lagwise.config.data import COVARIATE_KEYS, DataConfig, SourceConfig
from lagwise.ingest import words
from lagwise.ingest.columns import roles
from lagwise.ingest.columns.choice import choose
from lagwise.ingest.columns.flows import Load
from lagwise.ingest.findings import Findings
from lagwise.ingest.tables.table import Table, distinct, matches
from lagwise.ingest.time.home_zone import assume_zone
from lagwise.ingest.time.records import Records, gather
from lagwise.ingest.time.timed import Timed


@dataclass(frozen=True, eq=False)
class Gathered:
    """The load's sources as numbers, and all that is needed to make series of them."""

    records: Records
    config: DataConfig
    zone: str
    series_column: str | None
    loads: list[Load]
    """What to make of each group of rows."""
    alone: bool
    """Whether each group has one load, also where `loads` are only some."""
    keys: list[str]
    """The values in `records`."""
    labels: dict[str, str]
    """Each value's column in the file."""
    units: dict[str, str]
    """What stands below a column's name."""
    unit_of: dict[str, str]
    """What a column of units says of each group."""
    timing: str
    """The time's column."""
    unused_weather: dict[str, list[str]]

    def said_of(self, load: Load, group: str) -> str:
        """All that the file says of a series' values: names and units."""
        said = [f"{part.name} {self.units.get(self.labels[part.key], '')}" for part in load.parts]
        said += [self.unit_of.get(group, "")]
        said += [self.timing if words.CHANGED.occur_in(self.timing) else ""]
        # An id such as sensor.energy_today describes its values, as a place name does not.
        return " ".join(said + ([group] if "." in group else []))


def gathered(timed: list[Timed], config: DataConfig, findings: Findings) -> Gathered:
    """It empties `timed`, since the text is the larger part of the memory."""
    choice = choose(timed, config, findings)
    config, first, column = choice.config, choice.timed[0], choice.series_column
    zone = config.timezone or assume_zone(timed, config.file_timezone, findings)
    findings.guess("timezone", zone)
    findings.conclude("time zone", zone)
    if choice.timed is not timed:
        timed.clear()
    result = Gathered(
        unused_weather=roles.weather_columns(first, list(choice.columns[0].values())),
        records=gather(choice.timed, choice.columns, column, config, findings),
        config=config,
        zone=zone,
        series_column=column,
        loads=choice.loads,
        alone=len(choice.loads) == 1,
        keys=list(dict.fromkeys(key for columns in choice.columns for key in columns)),
        labels={key: name for columns in choice.columns[::-1] for key, name in columns.items()},
        units=first.table.units,
        unit_of=units_by_series(first.table, column),
        timing=first.layout.date[0],
    )
    choice.timed.clear()
    return result


def covariates_to_weather(config: DataConfig, table: Table) -> DataConfig:
    """`--temperature`, `--known` and the like may name columns of the weather source."""
    if not config.weather_tables:
        return config
    section, weather = next(iter(config.weather_tables.items()))
    here: dict[str, object] = {}
    there: dict[str, object] = {}
    for key in COVARIATE_KEYS:
        names = getattr(config, key)
        moved = [name for name in names if not matches(name, table.columns)]
        here[key] = [name for name in names if name not in moved]
        there[key] = list(dict.fromkeys(getattr(weather, key) + moved))
        for setting in SourceConfig.model_fields if moved and not here[key] else ():
            if setting.startswith(f"{key}_") and getattr(weather, setting) is None:
                here[setting], there[setting] = None, getattr(config, setting)
    return config.model_copy(update={**here, section: weather.model_copy(update=there)})


def units_by_series(table: Table, series_column: str | None) -> dict[str, str]:
    """What a column of units says of each series."""
    column = next(filter(words.UNIT_COLUMN.make_up, table.columns), None)
    if column is None:
        return {}
    if series_column is None:
        return {"": " ".join(distinct(table.sample(column))[1])}
    pairs = (
        table.cells[list(dict.fromkeys([series_column, column]))].drop_duplicates().astype("str")
    )
    return dict(zip(pairs[series_column].str.strip(), pairs[column].fillna(""), strict=True))
