"""Weather as files write it, brought to the units of a `LoadSeries`."""

import re
import unicodedata
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lagwise.arrays import Floats
from lagwise.config.data import DataConfig
from lagwise.config.weather import radiation_unit
from lagwise.errors import InputError, counted, some
from lagwise.ingest.findings import Reader
from lagwise.ingest.tables.numbers import UNREADABLE, read_numbers
from lagwise.ingest.tables.quality import Grade, good_enough
from lagwise.ingest.tables.table import Table, as_text, by_text
from lagwise.ingest.time.timed import REGISTER, Timed, instants_of
from lagwise.ingest.zones import DAY, HOUR
from lagwise.series import CLOUD, HUMIDITY, IRRADIANCE, POSSIBLE, WIND, weather_kind

STANDARD = {IRRADIANCE: "W/m2", WIND: "m/s", HUMIDITY: "percent", CLOUD: "percent"}
_SHARES = {"percent": 1.0, "fraction": 100.0, "oktas": 12.5, "tenths": 10.0}
_SPEEDS = {"m/s": 1.0, "km/h": 1 / 3.6, "mph": 0.44704, "kn": 1852 / 3600, "tenths": 0.1}
_AMOUNTS = {"W": 1, "kW": 1e3, "J": 1, "kJ": 1e3, "MJ": 1e6, "Wh": 3600, "kWh": 3.6e6}
_PERIODS = {"h": 3600, "day": DAY}
_PER = r"(?:\s?/\s?|[\s_.]per[\s_]|[\s_.·]?)"
_RADIATION = re.compile(
    rf"(?<![a-z])(k?wh?|[km]?j){_PER}(c?m)(?:\^|\*\*)?[-−]?2(?:\s?/\s?(h|d))?(?!\d)"
)
_A_SHARE = {"percent": "%|pct|percent", "fraction": r"fraction|\(0\s?-\s?1\)"}
_SAID = {
    WIND: {
        "tenths": rf"0[.,]1\s?m{_PER}s",
        "km/h": rf"km{_PER}hr?|kph|kmph",
        "m/s": rf"m{_PER}s(ec)?|mps",
        "mph": "mph",
        "kn": "s?kn|s?kn?ts?|knots?",
    },
    HUMIDITY: _A_SHARE,
    CLOUD: _A_SHARE | {"oktas": "o[ck]tas?|octants|eighths|achtel|achtsten", "tenths": "tenths"},
}
FORECAST = "forecast:"
"""While a table is read, the prefix of the forecast that stands beside a covariate."""
LONGEST_LEAD_STEP = 6 * HOUR
"""Weather forecasts thin out with their lead, to readings this far apart."""
_MISSING = (999.0, 999.9, 9999.0, 9999.9, 99999.0)
_OPEN_METEO = re.compile(r"shortwave_radiation(?!_instant)")
_NO_TEMPERATURE = (-9999.0, -999.9, -999.0, 999.9, 9999.0, 9999.9)
_MISSING_DEGREES = (-99.9, -99.0)
_IN_TENTHS = re.compile(
    r"(?i)tenths?\b|zehntel|dixi[eè]me|\b(0[.,]1|1/10) ?(°|&|deg|grad|celsius|c\b)"
)
# NOAA's Integrated Surface Database: tenths of a degree, a comma and a quality code.
_CODED = r"^[-+]\d{4},[0-9A-Z]$"
_ISD_DOUBTED = ("2", "3", "6", "7")


def stated_unit(kind: str, text: str) -> str | None:
    """The unit that a column's name or legend gives."""
    text = unicodedata.normalize("NFKC", text).casefold()
    if kind != IRRADIANCE:
        said = _SAID[kind].items()
        return next((u for u, how in said if re.search(rf"(?<![a-z])({how})(?![a-z])", text)), None)
    if (match := _RADIATION.search(text)) is None:
        return None
    period = "" if match[1].endswith("w") else {"h": "/h", "d": "/day"}.get(match[3], "")
    return radiation_unit(f"{match[1]}/{match[2]}2{period}")


def _is_energy(unit: str) -> bool:
    return not unit.startswith(("W/", "kW/"))


def factor(kind: str, unit: str, seconds: Floats | float) -> Floats | float:
    """The factor from `unit` to the standard one, for rows that last `seconds`."""
    if kind != IRRADIANCE:
        return (_SPEEDS if kind == WIND else _SHARES)[unit]
    amount, area, *period = unit.split("/")
    size = _AMOUNTS[amount] * (1e4 if area == "cm2" else 1.0)
    return size / (_PERIODS[period[0]] if period else seconds) if _is_energy(unit) else size


def _likely_unit(kind: str, values: Floats, seconds: float, *, energy: bool) -> str | None:
    """The commonest unit in which `values` are usual weather. `energy` rules out power."""
    peak = float(np.quantile(values, 0.995))
    if kind == WIND:
        return "m/s" if peak <= 30 and np.median(values) <= 12 else "km/h" if peak < 130 else None
    if kind != IRRADIANCE:
        if peak <= 1.1:
            return "fraction"
        if kind == CLOUD and peak <= 10 and len(values) >= 48:
            return "oktas" if values.max() <= 9 else "tenths"
        return "percent" if peak <= 110 else None
    highest = 1200 if seconds < DAY / 2 else 450
    if 1200 < peak <= 1500 and seconds <= 3600 and not energy:
        return "W/m2"  # The edges of clouds add to the sun.
    units = ["W/m2", "kW/m2", "Wh/m2", "kWh/m2", "MJ/m2", "kJ/m2", "J/m2", "J/m2/h", "J/cm2"]
    units = [unit for unit in units if _is_energy(unit) or not energy]
    peaks = {unit: peak * factor(kind, unit, seconds) for unit in units}
    usual = (unit for unit, watts in peaks.items() if highest / 10 <= watts <= highest)
    dark = (unit for unit, watts in peaks.items() if watts <= highest)
    return next(usual, None) or next(dark, None)


def weather_kind_of(value: str) -> str | None:
    return weather_kind(value.removeprefix(FORECAST))


@dataclass(frozen=True, eq=False)
class _Sequence:
    """How the rows follow each other, within one file, station and run of a weather model."""

    before: np.ndarray
    """Each row's predecessor; -1 at the start and after a gap."""
    seconds: Floats
    """The time since then, or else the usual step."""
    step: float

    @classmethod
    def of(cls, frame: pd.DataFrame) -> "_Sequence":
        time, run = instants_of(frame), np.zeros(len(frame))
        if "issued" in frame:
            times = frame.groupby("issued")["wall"].transform("nunique")
            run = np.where(times > 1, frame["issued"], 0)
        keys = [run, *(frame[key] for key in ("file", "series", REGISTER) if key in frame)]
        rows = pd.DataFrame({"row": range(len(time)), "time": time}).sort_values(["time", "row"])
        before, then = rows.groupby([*map(pd.Series, keys)]).shift().sort_index().to_numpy().T
        distance = time - then
        step = float(np.median(distance[distance > 0])) if (distance > 0).any() else HOUR
        # On a local clock, the skipped hour looks like a gap.
        near = distance <= np.maximum(1.5 * step, np.where(run > 0, LONGEST_LEAD_STEP, step + HOUR))
        seconds = np.where(near & (run > 0) & (distance > 0), distance, step)
        return cls(np.where(near, before, -1).astype(int), seconds, step)

    def rises(self, values: Floats) -> Floats:
        """Each value less its predecessor. A fall that is mere rounding is none."""
        rises = values - np.where(self.before >= 0, values[self.before], np.nan)
        return np.where((rises < 0) & (rises > -1e-3 * values), 0, rises)

    def moved_back(self, values: Floats) -> Floats:
        moved = np.full(len(values), np.nan)
        moved[self.before[self.before >= 0]] = values[self.before >= 0]
        return moved


@dataclass(frozen=True, eq=False)
class Converter:
    """Brings one kind of weather in `frame`, the rows of all `tables`, to its standard unit."""

    kind: str
    frame: pd.DataFrame
    tables: list[Timed]
    reader: Reader

    def convert(self) -> None:
        kind, frame, reader = self.kind, self.frame, self.reader
        values = {key: np.array(frame[key]) for key in frame if weather_kind_of(key) == kind}
        for own in values.values():
            coded = np.isin(own, _MISSING[1:] if kind == IRRADIANCE else _MISSING)
            own[coded | np.isinf(own) | (own <= -99)] = np.nan
        labels = enumerate(table.labels for table in self.tables)
        names = {(file, key): own[key] for file, own in labels for key in values if key in own}
        units = {(file, key): self._unit(file, name) for (file, key), name in names.items()}
        rows, totals = _Sequence.of(frame) if kind == IRRADIANCE else None, False
        if rows:
            rises = {key: rows.rises(own) for key, own in values.items()}
            if totals := self._are_totals(np.concatenate([*rises.values()]), [*units.values()]):
                values = {k: np.where(rises[k] < 0, own, rises[k]) for k, own in values.items()}
        files, guess = frame["file"].to_numpy(), None
        if unsaid := {place: names[place] for place, unit in units.items() if unit is None}:
            # A total's rises are larger where a run thins out.
            share = rows.step / rows.seconds if rows and totals else 1
            sample = np.concatenate([(values[key] * share)[files == file] for file, key in unsaid])
            guess = self._guess(sample, [*unsaid.values()], rows.step if rows else HOUR, totals)
        for (file, key), name in names.items():
            if unit := units[file, key] or guess:
                reader.guess(f"{kind}_unit", unit)
                own, how = files == file, f"{name!r} in {unit}{', accumulated' * totals}"
                values[key][own] *= factor(kind, unit, rows.seconds[own] if rows else HOUR)
                if rows and self._precedes(self.tables[file], name, unit):
                    values[key][own] = rows.moved_back(values[key])[own]
                    how += ", up to each stamp"
                reader.conclude("units", how)
        for key, own in values.items():
            frame[key] = frame[key].where(frame[key] == UNREADABLE, self._possible(own, key))

    def _unit(self, file: int, name: str) -> str | None:
        table, given = self.tables[file], getattr(self.reader.config, f"{self.kind}_unit")
        stated = stated_unit(self.kind, table.described(name))
        if given and stated and not given.startswith(stated):
            self.reader.warn(
                f"{table.name}: {name!r} seems to be in {stated}, and was read in {given}, as "
                f"{self.reader.section}.{self.kind}_unit says."
            )
        return given or stated

    def _guess(self, values: Floats, names: list[str], step: float, energy: bool) -> str | None:
        """Guess the unit from the values; None if none is above zero, where any gives the same."""
        values, kind = values[np.isfinite(values)], self.kind
        if not (values > 0).any():
            return None
        unit = _likely_unit(kind, values, step, energy=energy)
        named, flag = some([*dict.fromkeys(names)], 2), self.reader.flag(f"{kind}_unit", "UNIT")
        if unit is None:
            raise InputError(
                f"{self.tables[0].name}: {named} reaches {values.max():,.6g}, which is no "
                f"{kind} in a usual unit. Check the column, or give its unit with {flag}."
            )
        text = f"No unit is stated for {named}, so {unit} was assumed. For another, use {flag}."
        if (odd := unit not in (STANDARD[kind], "fraction")) or kind in (WIND, IRRADIANCE):
            self.reader.note(text, warning=odd)
        return unit

    def _are_totals(self, rises: Floats, units: list[str | None]) -> bool:
        """Whether radiation is accumulated, and so falls only when it starts anew."""
        power = any(unit and not _is_energy(unit) for unit in units)
        if (given := self.reader.config.irradiance_accumulated) and power:
            raise InputError(
                "Accumulated radiation is energy, not power. Give its unit, as in "
                f"{self.reader.flag('irradiance_unit', 'J/m2')}."
            )
        if given is not None or power:
            return bool(given)
        up, down = int((rises > 0).sum()), int((rises < 0).sum())
        if up + down < 16:
            return False
        self.reader.guess("irradiance_accumulated", totals := down < 0.28 * (up + down))
        return totals

    def _precedes(self, table: Timed, name: str, unit: str) -> bool:
        """Whether radiation is that of the interval before a stamp which is read as a start."""
        config, convention = self.reader.config, table.convention
        if convention.names_ends(config.stamp):
            return False
        if config.irradiance_stamp or convention.certain or isinstance(config, DataConfig):
            return config.irradiance_stamp == "end"
        # Weather services add energy up until the stamp, and Open-Meteo averages so.
        dated = bool((table.times["wall"] % DAY == 0).all())
        summed = unit.endswith("2") and _is_energy(unit)
        return not dated and (summed or bool(_OPEN_METEO.match(name)))

    def _possible(self, values: Floats, key: str) -> Floats:
        low, high = POSSIBLE[self.kind]
        if (odd := (values < low) | (values > high)).any():
            file, row = self.frame.loc[odd, ["file", "row"]].iloc[0]
            where = f"{self.tables[file].name}, row {row:,}"
            what = f"{counted(int(odd.sum()), 'value')} of {self.tables[file].labels[key]!r}"
            if odd.sum() > max(3, 0.05 * np.isfinite(values).sum()):
                raise InputError(
                    f"{where}: {what} cannot be {self.kind}. Check its unit "
                    f"({self.reader.flag(f'{self.kind}_unit', 'UNIT')}), or list a code for "
                    f"none with {self.reader.flag('missing', 'CODE')}."
                )
            self.reader.warn(f"{where}: read {what} as missing, being impossible.")
        most = 100 if STANDARD[self.kind] == "percent" else None
        return np.where(odd, np.nan, np.clip(values, 0, most))


def is_coded(table: Table, column: str) -> bool:
    texts = [as_text(cell) for cell in table.sample(column).iloc[:50]]
    return bool(texts) and all(re.match(_CODED, text) for text in texts)


def read_temperatures(table: Timed, column: str, reader: Reader) -> Floats:
    """Read a column in degrees, Celsius if the config names the scale."""
    unit, cells = reader.config.temperature_unit, table.cells[column]
    if coded := is_coded(table, column):
        values = by_text(cells, lambda t: float(t[:5] if re.match(_CODED, t) else "nan"))
        doubted = by_text(cells, lambda text: text.endswith(_ISD_DOUBTED))
        values = good_enough(repr(column), values, Grade.NULL * doubted, reader)
    else:
        values = read_numbers(table, column, reader)
    values[np.isin(values, _NO_TEMPERATURE)] = np.nan
    if unit is None:
        tenths = coded or _in_tenths(table, column, values)
        if tenths is None:
            raise InputError(
                f"{table.name}: {column!r} has whole numbers that swing too widely for degrees. If "
                f"they are tenths, use {reader.flag('temperature_unit', 'tenths')}; if not, "
                f"{reader.flag('temperature_unit', 'degrees')}."
            )
        reader.guess("temperature_unit", unit := "tenths" if tenths else "degrees")
    if unit == "tenths":
        reader.note(f"{column!r} was read in tenths of a degree.", kind="tenths")
        return values / 10
    values[np.isin(values, _MISSING_DEGREES)] = np.nan
    if unit == "fahrenheit":
        return (values - 32) / 1.8
    return values - 273.15 if unit == "kelvin" else values


def _in_tenths(table: Timed, column: str, values: Floats) -> bool | None:
    """Whether the values are tenths of a degree; None if they are odd for degrees, but possible."""
    known = np.isfinite(values) & ~np.isin(values, _MISSING_DEGREES)
    values, wall = values[known], table.times["wall"].to_numpy()[known]
    if len(values) == 0 or (values != values.round()).any():
        return False
    if _IN_TENTHS.search(table.described(column)):
        return True
    low, high = np.quantile(values, [0.01, 0.99])
    if low > 2000 and high < 3400:
        return True  # Tenths of a kelvin.
    if low < -900 or high > 1350:
        return False  # No temperature in either unit, but a model can do with any scale.
    days = pd.Series(values).groupby(wall // DAY)
    within = (days.max() - days.min()).median()
    between = days.max().diff().abs().median() if days.ngroups > 7 else 0
    if low > 220 and high < 330 and within < 25 and between < 6:
        return False  # Kelvin.
    if low < -75 or high > 135:
        return True
    return None if within > 40 or between > 12 else False
