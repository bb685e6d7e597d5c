"""Radiation, wind, humidity and cloud as files write them, brought to the units of a series."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lagwise.arrays import Floats
from lagwise.config.data import DataConfig, SourceConfig
from lagwise.errors import InputError, counted, some
from lagwise.ingest.findings import Findings
from lagwise.ingest.tables.weather_units import (
    POSSIBLE,
    STANDARD,
    factor,
    is_energy,
    likely_unit,
    stated_unit,
)
from lagwise.ingest.time.timed import REGISTER, Timed
from lagwise.ingest.time.zones import HOUR
from lagwise.series import IRRADIANCE, WIND, weather_kind

FORECAST = "forecast:"
"""While a table is read, the prefix of the forecast that stands beside a covariate."""
LONGEST_LEAD_STEP = 6 * HOUR
"""Weather forecasts thin out with their lead, to readings this far apart."""
_MISSING = (999.0, 999.9, 9999.0, 9999.9, 99999.0)
_OPEN_METEO = re.compile(r"shortwave_radiation(?!_instant)")


def kind_of(value: str) -> str | None:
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
        time = frame["wall"].to_numpy() - np.nan_to_num(frame["offset"].to_numpy())
        run = np.zeros(len(frame))
        if "issued" in frame:
            times = frame.groupby("issued")["wall"].transform("nunique")
            run = np.where(times > 1, frame["issued"], 0)
        keys = [run, *(frame[key] for key in ("file", "series", REGISTER) if key in frame)]
        order = np.lexsort([time, *keys])
        same = np.all([np.diff(np.asarray(key)[order]) == 0 for key in keys], axis=0)
        distance = np.diff(time[order])
        steps = distance[same & (distance > 0)]
        step = float(np.median(steps)) if len(steps) else HOUR
        # On a local clock, the skipped hour looks like a gap.
        longest = np.maximum(
            1.5 * step, np.where(run[order][1:] > 0, LONGEST_LEAD_STEP, step + HOUR)
        )
        near = same & (distance <= longest)
        before, seconds = np.full(len(frame), -1), np.full(len(frame), step)
        before[order[1:][near]] = order[:-1][near]
        thinned = near & (run[order][1:] > 0) & (distance > 0)
        seconds[order[1:][thinned]] = distance[thinned]
        return cls(before, seconds, step)

    def rises(self, values: Floats) -> Floats:
        """Changes that are mere rounding are none."""
        rises = values - np.where(self.before >= 0, values[self.before], np.nan)
        return np.where((rises < 0) & (rises > -1e-3 * values), 0, rises)

    def moved_back(self, values: Floats) -> Floats:
        moved = np.full(len(values), np.nan)
        moved[self.before[self.before >= 0]] = values[self.before >= 0]
        return moved


def standardise(
    frame: pd.DataFrame,
    timed: list[Timed],
    columns: list[dict[str, str]],
    config: SourceConfig,
    findings: Findings,
) -> None:
    """Convert the values in `frame`, which has the rows of all `timed`, in place."""
    for kind in STANDARD:
        if keys := [key for key in frame if kind_of(key) == kind]:
            _Converter(kind, frame, timed, columns, config, findings).convert(keys)


@dataclass(frozen=True, eq=False)
class _Converter:
    kind: str
    frame: pd.DataFrame
    timed: list[Timed]
    columns: list[dict[str, str]]
    config: SourceConfig
    findings: Findings

    def convert(self, keys: list[str]) -> None:
        kind, frame, findings = self.kind, self.frame, self.findings
        values = {key: self._numbers(key) for key in keys}
        units = {
            (file, key): self._unit(file, own[key])
            for file, own in enumerate(self.columns)
            for key in keys
            if key in own
        }
        rows = _Sequence.of(frame) if kind == IRRADIANCE else None
        if totals := rows is not None and self._are_totals(rows, values, units):
            assert rows is not None
            rises = {key: rows.rises(own) for key, own in values.items()}
            values = {k: np.where(rises[k] < 0, own, rises[k]) for k, own in values.items()}
        files, guess = frame["file"].to_numpy(), None
        if unsaid := [place for place, unit in units.items() if unit is None]:
            # A total's rises are larger where a run thins out.
            share = rows.step / rows.seconds if rows and totals else 1
            sample = np.concatenate([(values[key] * share)[files == file] for file, key in unsaid])
            names = [self.columns[file][key] for file, key in unsaid]
            guess = self._guess(sample, names, rows.step if rows else HOUR, energy=totals)
        for (file, key), stated in units.items():
            unit, own, name = stated or guess, files == file, self.columns[file][key]
            if unit is None:
                continue
            findings.guess(f"{kind}_unit", unit)
            how = f"{name!r} in {unit}{', accumulated' * totals}"
            values[key][own] *= factor(kind, unit, rows.seconds[own] if rows else HOUR)
            if rows and self._precedes(file, name, unit):
                values[key][own] = rows.moved_back(values[key])[own]
                how += ", up to each stamp"
            findings.conclude("units", how)
        for key in keys:
            garbled = np.isinf(frame[key].to_numpy())
            frame[key] = np.where(garbled, frame[key], self._possible(values[key], key))

    def _numbers(self, key: str) -> Floats:
        values = np.array(self.frame[key], dtype=float)
        coded = np.isin(values, _MISSING[1:] if self.kind == IRRADIANCE else _MISSING)
        values[coded | np.isinf(values) | (values <= -99)] = np.nan
        return values

    def _unit(self, file: int, name: str) -> str | None:
        table, given = self.timed[file].table, getattr(self.config, f"{self.kind}_unit")
        stated = stated_unit(self.kind, table.described(name))
        if given and stated and not given.startswith(stated):
            self.findings.warn(
                f"{table.name}: {name!r} seems to be in {stated}, and was read in {given}, as "
                f"{self.findings.section}.{self.kind}_unit says."
            )
        return given or stated

    def _guess(self, values: Floats, names: list[str], step: float, *, energy: bool) -> str | None:
        """None if no value is above zero, where any unit gives the same."""
        values, kind = values[np.isfinite(values)], self.kind
        if not (values > 0).any():
            return None
        unit = likely_unit(kind, values, step, energy=energy)
        named, flag = some([*dict.fromkeys(names)], 2), self.findings.flag(f"{kind}_unit", "UNIT")
        if unit is None:
            raise InputError(
                f"{self.timed[0].table.name}: {named} reaches {values.max():,.6g}, which is no "
                f"{kind} in a usual unit. Check the column, or give its unit with {flag}."
            )
        text = f"No unit is stated for {named}, so {unit} was assumed. For another, use {flag}."
        if unit == STANDARD[kind] or unit == "fraction":
            if kind in (WIND, IRRADIANCE):
                self.findings.note(text)
        else:
            self.findings.warn(text)
        return unit

    def _are_totals(
        self, rows: _Sequence, values: dict[str, Floats], units: dict[tuple[int, str], str | None]
    ) -> bool:
        """Radiation falls as often as it rises; a total falls only when it starts anew."""
        power = any(unit and not is_energy(unit) for unit in units.values())
        if (given := self.config.irradiance_accumulated) and power:
            raise InputError(
                "Accumulated radiation is energy, not power. Give its unit, as in "
                f"{self.findings.flag('irradiance_unit', 'J/m2')}."
            )
        if given is not None or power:
            return bool(given)
        rises = np.concatenate([rows.rises(own) for own in values.values()])
        up, down = int((rises > 0).sum()), int((rises < 0).sum())
        if up + down < 16:
            return False
        self.findings.guess("irradiance_accumulated", totals := down < 0.28 * (up + down))
        return totals

    def _precedes(self, file: int, name: str, unit: str) -> bool:
        """Whether radiation is that of the interval before a stamp which is read as a start."""
        config, timed = self.config, self.timed[file]
        ends = timed.convention.ends if timed.convention.certain else None
        if ends or (ends is None and (config.stamp or timed.convention.ends) in ("end", True)):
            return False
        if config.irradiance_stamp or ends is not None or isinstance(config, DataConfig):
            return config.irradiance_stamp == "end"
        # Weather services add energy up until the stamp, and Open-Meteo averages so.
        dated = bool((timed.times["wall"] % 86_400 == 0).all())
        return not dated and (
            (unit.endswith("2") and is_energy(unit)) or bool(_OPEN_METEO.match(name))
        )

    def _possible(self, values: Floats, key: str) -> Floats:
        low, high = POSSIBLE[self.kind]
        if (odd := (values < low) | (values > high)).any():
            file = self.frame["file"].iloc[int(odd.argmax())]
            where = f"{self.timed[file].table.name}, row {self.frame['row'].iloc[odd.argmax()]:,}"
            what = f"{counted(int(odd.sum()), 'value')} of {self.columns[file][key]!r}"
            if odd.sum() > max(3, 0.05 * np.isfinite(values).sum()):
                raise InputError(
                    f"{where}: {what} cannot be {self.kind}. Check its unit "
                    f"({self.findings.flag(f'{self.kind}_unit', 'UNIT')}), or list a code for "
                    f"none with {self.findings.flag('missing', 'CODE')}."
                )
            self.findings.warn(f"{where}: read {what} as missing, being impossible.")
        most = 100 if STANDARD[self.kind] == "percent" else None
        return np.where(odd, np.nan, np.clip(values, 0, most))
