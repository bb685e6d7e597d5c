"""The `data:` section: where the load is and how to read it. What is left out is guessed."""

import codecs
import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, PrivateAttr, model_validator

from lagwise.clock.grid import Span, check_zone
from lagwise.config.section import Length, Names, Section, Zone, listed
from lagwise.config.weather import (
    CloudUnit,
    FeedConfig,
    HumidityUnit,
    Places,
    RadiationUnit,
    Secret,
    TemperatureUnit,
    WindUnit,
)
from lagwise.errors import InputError
from lagwise.series import KNOWN, WEATHER

_OFFSET = re.compile(r"(?:UTC|GMT)?\s*([+-])(\d{1,2})(?::?([0-5]\d))?", re.IGNORECASE)
COVARIATE_KEYS = (*WEATHER, "known")
"""The settings that name columns of covariates."""
WEATHER_TABLES = ("weather", "weather_forecasts")
TABLE_SUFFIXES = (
    *(".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"),
    *(".parquet", ".pq", ".zip", ".gz", ".bz2", ".xz"),
)
DOCUMENT_SUFFIXES = (".json", ".jsonl", ".ndjson", ".xml", ".nem12")
"""With those of tables, the files that are read in a folder or an archive."""
MEGABYTE = 1_000_000
USUAL_GRID = 10_000_000
_EXCESS = {
    "file_mb": "brings the input above the limit of {limit:,} MB. If that is meant,",
    "unpacked_mb": "brings the input above the limit of {limit:,} MB unpacked. If that is meant,",
    "grid": "spans {amount:,.0f} intervals, and the limit is {limit:,}. Is a year mistyped? If "
    "not, choose a longer step with data.resample, or",
    "columns": "has {amount:,} columns, and the limit is {limit:,}. If that is meant,",
    "depth": "is nested more than {limit} levels deep. If that is meant,",
    "pages": "has more than {limit:,} pages. Ask for a shorter period, or",
}
_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


def _check_clock(text: Any) -> str:
    text = f"{text:+}" if isinstance(text, int) else text  # YAML reads +10 and +1030 as numbers.
    if match := _OFFSET.fullmatch(str(text).strip()):
        if int(match[2]) > 14:
            raise ValueError(f"{text!r} is more than 14 hours from UTC.")
        return f"UTC{match[1]}{int(match[2]):02}:{match[3] or '00'}"
    return check_zone("UTC" if str(text).upper() == "UTC" else str(text))


def _check_encoding(name: str) -> str:
    try:
        codecs.lookup(name)
        "".encode(name)
    except LookupError:
        raise ValueError(f"Unknown encoding {name!r}. Try utf-8, cp1252, cp949 or cp932.") from None
    return name


def _check_separator(text: str) -> str:
    separator = _SEPARATORS.get(text, text)
    if len(separator) != 1 or not separator.isascii() or separator in '"\r\n':
        raise ValueError(f"{text!r} is no separator. Give one character, or tab, space or comma.")
    return separator


def _check_decimal(text: Any) -> Any:
    return {"comma": ",", "point": ".", "dot": "."}.get(str(text), text)


def _check_lead(text: str) -> str:
    if Span.parse(text).unit not in ("minute", "day"):
        raise ValueError(f"{text!r} is not in hours or days. Write it like 48h.")
    return text


def _as_texts(values: Any) -> list[str]:
    return [str(value) for value in listed(values)]


Texts = Annotated[list[str], BeforeValidator(_as_texts)]


class SqlConfig(Section):
    """A query whose result is read like a file."""

    url: str = Field(repr=False)
    """An SQLAlchemy URL. Write secrets as `${VARIABLE}`, or the whole URL as one."""
    query: str
    """One SELECT statement."""


class Limits(Section):
    """Input beyond these is refused before it can fill the memory."""

    file_mb: int = Field(default=1000, gt=0)
    """The size of the files and downloads that are read together, in megabytes."""
    unpacked_mb: int = Field(default=1000, gt=0)
    """The size of all archives, workbooks, Parquet, JSON and NEM12 files once unpacked."""
    columns: int = Field(default=2000, gt=0)
    """The columns of one table."""
    grid: int = Field(default=USUAL_GRID, gt=0)
    """The intervals from first to last stamp, in all series together. Unless this is lowered,
    a series that has rows for half of its intervals is held against it alone."""
    depth: int = Field(default=32, gt=0, le=200)
    """How deeply JSON or XML may be nested."""
    pages: int = Field(default=1000, gt=0)
    """The pages of one reply from an API."""

    def check(self, key: str, amount: float, name: str) -> None:
        """Refuse the input `name` if `amount` is beyond the limit `key`. Sizes are in bytes."""
        limit = getattr(self, key)
        if amount > limit * (MEGABYTE if key.endswith("_mb") else 1):
            raise InputError(
                f"{name} {_EXCESS[key].format(limit=limit, amount=amount)} raise the limit with "
                f"--set data.limits.{key}=N."
            )


class SourceConfig(Section):
    """Where a table comes from, and how it is written."""

    sources: Names = Field(default=[], repr=False)
    """Files, folders, globs or HTTP(S) URLs. `${VARIABLE}` is filled in from the environment."""
    sql: SqlConfig | None = None
    """A database query, instead of or beside `sources`."""
    token: Secret | None = Field(default=None, repr=False)
    """`${VARIABLE}` that holds a bearer token for the URLs."""
    timeout: float = Field(default=60, gt=0)
    """Seconds to wait for a server."""
    retries: int = Field(default=3, ge=0, le=10)
    """Further tries after a failed download."""
    member: str | None = None
    """A pattern for the files to read in a zip archive, such as `*load*.csv`."""
    sheet: Names = Field(default=[])
    """The sheets to read in a workbook. By default, all that have the first table's columns."""
    records: str | None = None
    """In JSON, the path of the list to read, such as `response.data`."""
    quality: Literal["actual", "substituted", "estimated"] = "substituted"
    """The poorest readings to keep, where the source flags their quality."""
    encoding: Annotated[str, AfterValidator(_check_encoding)] | None = None
    """The encoding of text that is not Unicode, such as cp1252, cp949 or cp932."""
    separator: Annotated[str, AfterValidator(_check_separator)] | None = None
    """The character between columns, or `tab`, `space`, `comma`, `semicolon`."""
    decimal: Annotated[Literal[".", ","], BeforeValidator(_check_decimal)] | None = None
    """The decimal mark: `point` or `comma`. The other one separates thousands."""
    header_row: int | None = Field(default=None, ge=0)
    """The row with the column names, counted from 1; 0 if there is none."""
    missing: Texts = Field(default=[])
    """More ways to write a missing value, such as -999."""
    time: Names = Field(default=[])
    """The columns that tell the time: one stamp; date and hour; year, month, day; from and to."""
    time_format: str | None = None
    """For a spelling that is not recognised: the first time column's, such as `%d%m%y %H%M`."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """How to read a date such as 01/02/2024 or 01/02/03."""
    file_timezone: Annotated[str, BeforeValidator(_check_clock)] | None = None
    """The clock of stamps without an offset, if not `timezone`: a zone, or one like `UTC+10`."""
    stamp: Literal["start", "end"] | None = None
    """Which end of its interval a stamp names."""
    periods: Literal["clock", "elapsed"] | None = None
    """Whether numbered hours or periods follow the clock, or count on from midnight."""
    step: Length | None = None
    """The length of the file's intervals, such as 15min, 1h, 1D or 1M."""
    series_column: str | None = None
    """In a long table, the column that names each row's series (in weather, its station)."""
    series: Names = Field(default=[])
    """The series to keep. By default, all."""
    where: dict[str, Texts] = Field(default={})
    """Keep only the rows with these values, such as `{Type: Actual}`."""
    duplicates: Literal["refuse", "first", "last", "mean", "sum"] = "refuse"
    """What to do when one file gives different values for one time."""
    temperature: Names = Field(default=[])
    """Temperature columns, in any unit. Several are taken for stations."""
    temperature_unit: TemperatureUnit | None = None
    """`degrees` or `tenths` of any scale; `fahrenheit` and `kelvin` are turned into `celsius`."""
    irradiance: Names = Field(default=[])
    """Columns of the sun's global radiation, as power or as energy."""
    irradiance_unit: RadiationUnit | None = None
    """Such as W/m2, or J/cm2 for the energy of one row, or J/m2/h for that of an hour."""
    irradiance_accumulated: bool | None = None
    """Whether the radiation is a running total, over a day or a weather model's run."""
    irradiance_stamp: Literal["start", "end"] | None = None
    """`end` if radiation is that of the interval before its stamp, unlike the other columns."""
    wind: Names = Field(default=[])
    """Columns of wind speed."""
    wind_unit: WindUnit | None = None
    """`m/s`, `km/h`, `mph`, `kn`, or `tenths` of a m/s."""
    humidity: Names = Field(default=[])
    """Columns of relative humidity."""
    humidity_unit: HumidityUnit | None = None
    """`percent` or `fraction`."""
    cloud: Names = Field(default=[])
    """Columns of cloud cover."""
    cloud_unit: CloudUnit | None = None
    """`percent`, `fraction`, `oktas` or `tenths`."""
    forecast_columns: dict[str, str] | str | None = None
    """The forecasts that stand beside observed columns: `{temp: temp_fc}`, or `*_fc` for all."""
    lead: Annotated[Length, AfterValidator(_check_lead)] | None = None
    """How long before its time each forecast value was known, where no column says so."""
    known: Names = Field(default=[])
    """Other columns that are known ahead, such as the operator's own forecast."""

    @model_validator(mode="before")
    @classmethod
    def _refuse_literal(cls, values: Any) -> Any:
        if isinstance(values, dict) and "literal" in values:
            raise ValueError(
                "The key `literal` is gone. Remove it. If it was true, set `readings: interval` "
                "under `data`, and `temperature_unit: degrees` wherever a temperature is read."
            )
        return values

    @property
    def longest_wait(self) -> float:
        """The seconds that one download, query or file may take in all."""
        return 10 * self.timeout

    @property
    def covariates(self) -> list[str]:
        """The names and patterns of all columns of covariates."""
        return [name for key in COVARIATE_KEYS for name in getattr(self, key)]


class WeatherConfig(SourceConfig):
    """A second table, with covariates at any step."""

    MAIN_KEY = "sources"
    issued: str | None = None
    """The column that says when each row's weather forecast was issued; empty if observed."""


class DataConfig(SourceConfig):
    """The load and its covariates."""

    target: Names = Field(default=[])
    """The load column. Several columns, or a pattern such as `zone_*`, give several series."""
    timezone: Zone | None = None
    """Where the load is, as an IANA zone. It sets the days, slots and holidays."""
    imports: Names = Field(default=[])
    """The registers that add up to the load: columns, or names in `register_column`."""
    exports: Names = Field(default=[])
    """The registers that count what goes back to the grid."""
    register_column: Names = Field(default=[])
    """In a long table, the column that names each row's register."""
    flow: Literal["import", "export", "net", "both"] | None = None
    """What to read of a meter: `import`, `export`, `net` (their difference) or `both`."""
    readings: Literal["interval", "held", "total"] | None = None
    """A value is one `interval`'s, is `held` until the next, or is a running `total`."""
    hold: Length | None = None
    """The longest silence between held values or totals that is not a gap."""
    resample: Length | None = None
    """A longer step to bring the load to."""
    quantity: Literal["power", "energy"] | None = None
    """Resampling takes the mean of power and the sum of energy. By default the unit decides."""
    per: str | None = Field(default=None, pattern=r"^[^*]+$")
    """A column of sizes that are known ahead, such as the number of customers; the load is
    modelled per unit of it."""
    weather: WeatherConfig | None = None
    """A second source for weather and other covariates."""
    weather_forecasts: WeatherConfig | None = None
    """A source of archived forecasts, beside the observed weather. It needs `issued` or `lead`."""
    location: Places = Field(default=[])
    """Where to fetch the weather for. Open-Meteo is free for non-commercial use only."""
    feed: FeedConfig = FeedConfig()
    """The weather service."""
    stations: dict[str, str] = Field(default={})
    """The weather column, station or location of each series, where you know it."""
    on_conflict: Literal["refuse", "replace", "revise"] = "refuse"
    """If the data contradicts the stored series: stop, start anew, or keep it as revisions."""
    limits: Limits = Limits()
    """The largest input to accept."""
    _weather_years: int = PrivateAttr(0)

    @property
    def weather_years(self) -> int:
        """For so many years before the last load, weather is kept even where there is no load."""
        return self._weather_years

    def reaching_back(self, years: int) -> Self:
        """The same with `weather_years`, which only a plan has."""
        other = self.model_copy()
        other._weather_years = years
        return other

    @property
    def per_column(self) -> str | None:
        """The column of each series' frame that holds the sizes which `per` names."""
        return self.per and KNOWN + self.per

    @property
    def weather_tables(self) -> dict[str, WeatherConfig]:
        """The sources beside the load's, by their key."""
        return {key: table for key in WEATHER_TABLES if (table := getattr(self, key))}
