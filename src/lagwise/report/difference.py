"""From the last like day's load to the forecast, in parts that add up."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from lagwise.arrays import Floats
from lagwise.forecasting.like_day import EFFECT, NOW, THEN
from lagwise.report import words
from lagwise.report.outlook import Outlook


@dataclass(frozen=True, eq=False)
class Part:
    name: str
    gloss: str
    values: Floats


@dataclass(frozen=True, eq=False)
class Difference:
    outlook: Outlook
    rows: pd.DataFrame
    """Those of the forecast's grounds."""

    @cached_property
    def wall(self) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self.rows["like_time"])

    @property
    def noun(self) -> str:
        if self.outlook.step.minutes > 1440:
            return "a year before"
        return f"the last like day{'s' * (self.outlook.wall.normalize().nunique() > 1)}"

    @cached_property
    def name(self) -> str:
        """Such as "Fri 3 Jan"."""
        days, step = self.wall.normalize().unique().sort_values(), self.outlook.step
        if step.minutes > 1440:
            return words.period(days[0], days[-1], step)
        return words.listing([words.day(day) for day in days]) if len(days) < 4 else "the like days"

    @cached_property
    def parts(self) -> list[Part]:
        """The like day's load, and then what leads from it to the forecast as it goes out."""
        outlook, like = self.outlook, self.rows["like"].to_numpy()
        measured = np.allclose(like, outlook.at_wall(outlook.measured, self.wall))
        gloss = [*self._holidays("like_holiday"), "as measured" if measured else "as cleaned"]
        parts = [Part(f"Load of {self.name}", ", ".join(gloss), like), *self._unforeseen(like)]
        for column in self.rows.columns[self.rows.columns.str.startswith(EFFECT)]:
            name = column.removeprefix(EFFECT)
            parts.append(
                Part(words.capital(name), self._change(name), self.rows[column].to_numpy())
            )
        own, sent = (outlook.table[key].to_numpy() for key in ("model_forecast", "forecast"))
        rest = [*self._holidays("holiday"), "all else that the model goes by"]
        left = own - np.sum([part.values for part in parts], axis=0)
        parts.append(Part("Calendar and recent load", "; ".join(rest), left))
        if (outlook.table["adjustment"] != "").any():
            parts.append(Part("Adjusted by hand", "", sent - own))
        return parts

    def cells(self, at: int | None = None) -> list[float]:
        """Each part's mean, or its value at a row; rounded so that they still add up as printed."""
        exact = np.array([p.values.mean() if at is None else p.values[at] for p in self.parts])
        ends = [_read(self.outlook.number(value)) for value in np.cumsum(exact)]
        return np.diff(ends, prepend=0).tolist()

    @property
    def headline(self) -> str:
        outlook, (like, *steps) = self.outlook, self.cells()
        size, than = outlook.number(abs(total := sum(steps))), f"{self.noun}, {self.name}"
        than = than.removesuffix(", the like days")
        if not _read(size):
            return f"On average the forecast is level with {than}."
        share = "" if outlook.near_zero or like <= 0 else f" ({100 * abs(total) / like:,.1f}%)"
        amount = f"{size} {outlook.unit}".strip() + share
        return f"On average the forecast is {amount} {'above' if total > 0 else 'below'} {than}."

    def _unforeseen(self, like: Floats) -> Iterator[Part]:
        rows = self.outlook.scored
        own = rows[(rows["fallback"] == "") & (rows["warnings"] == "")]
        then = self.outlook.at_wall(own.set_index("time")["model_forecast"][::-1], self.wall)
        if np.isfinite(then).all():
            way = "above" if like.mean() > then.mean() else "below"
            yield Part("That day's surprise", f"its load came in {way} its forecast", then - like)

    def _change(self, name: str) -> str:
        if NOW + name not in self.rows:
            return ""
        now, then = (self.rows[key + name].mean() for key in (NOW, THEN))
        now, then = (words.number(v, like=max(abs(now), abs(then))) for v in (now, then))
        return f"a mean of {now} against {then}"

    def _holidays(self, column: str) -> list[str]:
        return [name for name in self.rows[column].unique() if name][:3]


def _read(number: str) -> float:
    return float(number.replace(",", "").replace("−", "-"))
