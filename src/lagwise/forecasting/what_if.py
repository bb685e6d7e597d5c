"""What-ifs: a covariate moved by some amount over a forecast's horizon."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from lagwise.errors import InputError, suggest
from lagwise.series import CLOUD, HUMIDITY, IRRADIANCE, LOAD, WIND, LoadSeries, weather_kind

_POSSIBLE = {IRRADIANCE: (0, None), WIND: (0, None), HUMIDITY: (0, 100), CLOUD: (0, 100)}


class Shift(NamedTuple):
    name: str
    """A column as the user calls it, or a kind of weather for all its stations."""
    amount: float

    def __str__(self) -> str:
        return f"{self.name} {self.amount:+,g}"

    def columns(self, series: LoadSeries) -> list[str]:
        for fold in (str, str.casefold):
            named = [c for c in series.covariates if fold(self.name) == fold(series.label(c))]
            of_kind = [c for c in series.covariates if fold(self.name) in (c, weather_kind(c))]
            if named or of_kind:
                return named or of_kind
        return []

    def unknown_in(self, series: LoadSeries) -> InputError:
        labels = [series.label(column) for column in series.covariates]
        if self.name.casefold() in (LOAD, series.label(LOAD).casefold()):
            why = f"{self.name!r} is the load, not a covariate. `lagwise adjust` corrects it."
        elif labels:
            why = f"there is no covariate {self.name!r}. {suggest(self.name, labels)}"
        else:
            why = f"there is no covariate {self.name!r}, nor any other. The project has load alone."
        return InputError(f"--shift: {why}")


def parse_shifts(given: str | Iterable[str] | Mapping[str, float]) -> tuple[Shift, ...]:
    """From texts as on the command line, or from amounts by column.

    >>> [str(shift) for shift in parse_shifts(["Temp=+3", "wind = -1.5"])]
    ['Temp +3', 'wind -1.5']
    """
    if isinstance(given, Mapping):
        given = [f"{name}={amount}" for name, amount in given.items()]
    shifts = []
    for text in [given] if isinstance(given, str) else given:
        name, _, amount = (part.strip() for part in text.rpartition("="))
        try:
            value = float(amount.replace("−", "-"))
        except ValueError:
            value = math.nan
        if not name or not math.isfinite(value):
            raise InputError(
                f"--shift {text!r}: give a column and a number to add to it, like temperature=+3."
            )
        shifts.append(Shift(name, value))
    return tuple(shifts)


def shifted(series: LoadSeries, shifts: Sequence[Shift], times: pd.Series) -> LoadSeries:
    """`series` with every version of the shifted columns moved at `times`."""
    amounts: dict[str, float] = {}
    for shift in shifts:
        for column in shift.columns(series):
            if column in amounts:
                raise InputError(f"--shift names {series.label(column)!r} twice. Give it once.")
            amounts[column] = shift.amount

    def moved(table: pd.DataFrame, at: pd.Index | pd.Series) -> pd.DataFrame:
        table, within = table.copy(), at.isin(times.dt.tz_convert("UTC"))
        for column in amounts.keys() & set(table):
            limits = _POSSIBLE.get(weather_kind(column) or "", (None, None))
            table.loc[within, column] = (table.loc[within, column] + amounts[column]).clip(*limits)
        return table

    vintages = None if (rows := series.vintages) is None else moved(rows, rows["time"])
    return replace(series, frame=moved(series.frame, series.frame.index), vintages=vintages)
