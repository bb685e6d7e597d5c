"""Inputs made of the weather and of other covariates known ahead.

Some are worked out from the weather: sun on a panel, a turbine's output, felt temperature.
"""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from lagwise.arrays import Floats, Ints
from lagwise.clock.grid import Span
from lagwise.features.load import like_day_position
from lagwise.features.view import Feature, Group, Rows, View
from lagwise.series import CLOUD, HUMIDITY, IRRADIANCE, KNOWN, TEMPERATURE, WEATHER, WIND

SOLAR_CONSTANT = 1361.0
"""W/m²."""
TILT = np.radians(30)
"""Of a usual panel."""
LOW = 0.065
"""The sine of 3.7°. Nearer the horizon, a ratio to the sun's height means nothing."""
ALBEDO = 0.2
CUT_IN, RATED, CUT_OUT = 3.0, 12.0, 25.0
"""A usual turbine's wind speeds, in m/s."""
BRIGHTEST_DAYS = 21
DUSK = 60.0
"""W/m². Below it, a ratio of irradiances means nothing."""
Form = Callable[[View, Floats], Floats]
Moment = Callable[[Rows], Ints]


@dataclass(frozen=True, eq=False)
class Sun:
    """The unit vector towards the sun, at each of some times."""

    up: Floats
    east: Floats
    equatorwards: Floats

    @classmethod
    def at(cls, times: pd.DatetimeIndex, location: tuple[float, float]) -> "Sun":
        """By the Astronomical Almanac's short formulas (Michalsky 1988), good to 0.01°."""
        latitude, longitude = np.radians(location)
        days = np.asarray((times - pd.Timestamp("2000-01-01 12:00Z")) / pd.Timedelta(days=1))
        anomaly, obliquity = np.radians(357.528 + 0.9856003 * days), np.radians(23.439)
        ecliptic = np.radians(
            280.460 + 0.9856474 * days + 1.915 * np.sin(anomaly) + 0.020 * np.sin(2 * anomaly)
        )
        ascension = np.arctan2(np.cos(obliquity) * np.sin(ecliptic), np.cos(ecliptic))
        declination = np.arcsin(np.sin(obliquity) * np.sin(ecliptic))
        hour = np.radians(280.46062 + 360.98564737 * days) + longitude - ascension
        along, across = np.sin(declination), np.cos(declination) * np.cos(hour)
        south = np.sin(latitude) * across - np.cos(latitude) * along
        return cls(
            up=np.sin(latitude) * along + np.cos(latitude) * across,
            east=-np.cos(declination) * np.sin(hour),
            equatorwards=south if latitude >= 0 else -south,
        )

    @property
    def clear_sky(self) -> Floats:
        """Irradiance on level ground without clouds, in W/m² (Haurwitz 1945)."""
        height = np.maximum(self.up, 1e-3)
        return np.where(self.up > 0, 1098 * height * np.exp(-0.059 / height), 0)

    def clearness(self, irradiance: Floats) -> Floats:
        """The share of the light above the atmosphere that reaches the ground."""
        return np.clip(irradiance / (SOLAR_CONSTANT * np.maximum(self.up, LOW)), 0, 1)

    def on_panel(self, irradiance: Floats) -> Floats:
        """What `irradiance` on level ground gives a panel that leans towards the equator.

        The diffuse share is that of Erbs, Klein and Duffie (1982), and comes evenly from the sky.
        """
        clearness = self.clearness(irradiance)
        curve = np.polyval([12.336, -16.638, 4.388, -0.1604, 0.9511], np.minimum(clearness, 0.8))
        diffuse = np.where(self.up > LOW, np.minimum(curve, 1), 1)
        facing = np.maximum(self.up * np.cos(TILT) + self.equatorwards * np.sin(TILT), 0)
        direct = (1 - diffuse) * facing / np.maximum(self.up, LOW)
        sky = (1 + np.cos(TILT)) / 2
        return np.asarray(irradiance * (direct + diffuse * sky + ALBEDO * (1 - sky)))


@dataclass(frozen=True)
class Quantity:
    words: str
    reads: tuple[str, ...]
    compute: Callable[[View], Floats]
    located: bool = False
    """Whether it needs the place, and steps under a day."""


def _sun(view: View) -> Sun:
    """In the middle of each interval."""
    grid, location = view.aligned.grid, view.aligned.location
    assert location is not None

    def compute() -> Floats:
        # The hour that the clocks skip takes the place of the one before.
        starts = grid.instants[np.maximum.accumulate(np.maximum(grid.first_interval, 0))]
        sun = Sun.at(starts + pd.Timedelta(minutes=grid.step.minutes / 2), location)
        return np.array([sun.up, sun.east, sun.equatorwards])

    return Sun(*view.derived("sun", compute))


def _through_cloud(view: View) -> Floats:
    """Kasten and Czeplak (1980)."""
    cover = np.clip(view.covariates[CLOUD] / 100, 0, 1)
    return _sun(view).clear_sky * (1 - 0.75 * cover**3.4)


def _brightest(view: View) -> Floats:
    """Stands for the clear sky, and needs no place."""
    days = pd.DataFrame(view.covariates[IRRADIANCE].reshape(-1, view.aligned.grid.per_day))
    return np.asarray(days.rolling(BRIGHTEST_DAYS, min_periods=1).max()).ravel()


def _brightness(view: View) -> Floats:
    return view.covariates[IRRADIANCE] / np.maximum(_brightest(view), DUSK)


def _turbine(view: View) -> Floats:
    """As a share of full output. The turbines of a farm stop one by one in a storm."""
    speed = view.covariates[WIND]
    rising = np.clip((speed**3 - CUT_IN**3) / (RATED**3 - CUT_IN**3), 0, 1)
    return np.asarray(rising * np.clip((CUT_OUT + 2 - speed) / 4, 0, 1))


def _warmth(view: View) -> Floats:
    """Measured from the usual temperature, so that the unit's zero does not matter."""
    return view.covariates[TEMPERATURE] - view.mild


def _muggy(view: View) -> Floats:
    return np.maximum(_warmth(view), 0) * view.covariates[HUMIDITY] / 100


def _chill(view: View) -> Floats:
    """Heat loss grows with the root of the wind's speed (Siple and Passel 1945)."""
    return np.maximum(-_warmth(view), 0) * np.sqrt(np.maximum(view.covariates[WIND], 0))


QUANTITIES = {
    "sun_height": Quantity("height of the sun", (), lambda v: np.clip(_sun(v).up, -0.1, 1), True),
    "sun_on_panel": Quantity(
        "irradiance on a tilted panel",
        (IRRADIANCE,),
        lambda view: _sun(view).on_panel(view.covariates[IRRADIANCE]),
        True,
    ),
    "sun_clearness": Quantity(
        "clearness of the sky",
        (IRRADIANCE,),
        lambda view: _sun(view).clearness(view.covariates[IRRADIANCE]),
        True,
    ),
    "sun_brightest": Quantity("irradiance of the brightest recent day", (IRRADIANCE,), _brightest),
    "sun_brightness": Quantity("brightness against recent days", (IRRADIANCE,), _brightness),
    "sun_through_cloud": Quantity("sunshine through the cloud", (CLOUD,), _through_cloud, True),
    "wind_power": Quantity("output of a wind turbine", (WIND,), _turbine),
    "felt_heat": Quantity("humid heat", (TEMPERATURE, HUMIDITY), _muggy),
    "felt_cold": Quantity("wind chill", (TEMPERATURE, WIND), _chill),
}


def covariate_features(columns: Collection[str], step: Span, whole_days: bool) -> Iterator[Feature]:
    """Each form of each column, and of what is worked out from them.

    Each comes at the target, and at the times that the main load inputs are from.
    """
    quantities = {
        column: Quantity(column.removeprefix(KNOWN), (column,), partial(_column, column))
        for column in columns
    } | {
        name: quantity
        for name, quantity in QUANTITIES.items()
        if {*quantity.reads} <= {*columns} and (step.unit == "minute" or not quantity.located)
    }
    moments = _moments(step)
    for name, quantity in quantities.items():
        group: Group = "known" if name.startswith(KNOWN) else "weather"
        for suffix, (words, form) in _forms(name, quantity.words, step, whole_days).items():
            for when, (when_words, moment) in moments.items():
                yield Feature(
                    f"{name}{suffix}{when}",
                    group if quantity.reads else "calendar",
                    words + when_words,
                    partial(_take, name, quantity, suffix, form, moment),
                    level_of=name,
                    reads=quantity.reads,
                    located=quantity.located,
                )


def _forms(name: str, label: str, step: Span, whole_days: bool) -> dict[str, tuple[str, Form]]:
    """A day's mean needs all of that day, so it is offered only if horizons are `whole_days`."""
    weather = name in WEATHER or name in QUANTITIES
    forms: dict[str, tuple[str, Form]] = {"": (label, lambda _, values: values)}
    if weather:
        for hours in (2, 8, 48):
            if 60 * hours >= step.minutes:
                smooth = partial(_smoothed, half_life=60 * hours / step.minutes)
                forms[f"_{hours}h"] = (f"{label} smoothed over {hours} hours", smooth)
    if step.unit == "minute" and whole_days:
        for how in ("mean", "max", "min") if weather else ("mean",):
            forms[f"_day_{how}"] = (f"the day's {how} {label}", partial(_daily, how=how))
        forms["_next_hour"] = (f"{label} an hour later", partial(_later, hours=1))
        if weather:
            forms["_in_3_hours"] = (f"{label} 3 hours later", partial(_later, hours=3))
    if step.unit == "minute" and name != TEMPERATURE:
        forms["_past_day"] = (f"{label}, mean over 24 hours", _past_day)
    return forms


def _moments(step: Span) -> dict[str, tuple[str, Moment]]:
    period = "year" if step.above_daily else "week"
    moments: dict[str, tuple[str, Moment]] = {
        "": ("", lambda rows: rows.target),
        "@latest": (", at the latest reading", lambda rows: rows.latest),
        "@last_cycle": (f", a {period} earlier", lambda rows: rows.back(rows.cycle)),
    }
    if step.unit == "minute":
        moments["@yesterday"] = (", a day earlier", lambda rows: rows.back(rows.per_day))
        moments["@like_day"] = (", on the last day of this kind", like_day_position)
    return moments


def _take(
    name: str, quantity: Quantity, key: str, form: Form, moment: Moment, rows: Rows
) -> Floats:
    view = rows.view
    values = view.derived((name, ""), lambda: quantity.compute(view))
    return view.derived((name, key), lambda: form(view, values))[moment(rows)]


def _column(column: str, view: View) -> Floats:
    return view.covariates[column]


def _smoothed(view: View, values: Floats, half_life: float) -> Floats:
    return np.asarray(pd.Series(values).ewm(halflife=half_life).mean())


def _past_day(view: View, values: Floats) -> Floats:
    return np.asarray(pd.Series(values).rolling(view.aligned.grid.per_day, min_periods=1).mean())


def _daily(view: View, values: Floats, how: str) -> Floats:
    per_day = view.aligned.grid.per_day
    days = values.reshape(-1, per_day)
    return np.repeat(getattr(days, how)(axis=1), per_day)


def _later(view: View, values: Floats, hours: int) -> Floats:
    """Held within the day: a day-ahead forecast has no covariate past midnight."""
    grid = view.aligned.grid
    later = np.arange(grid.per_day) + Span(60 * hours, "minute").in_steps(grid.step)
    days = values.reshape(-1, grid.per_day)
    return days[:, np.minimum(later, grid.per_day - 1)].ravel()
