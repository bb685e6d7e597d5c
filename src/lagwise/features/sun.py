"""Where the sun is, and what a solar panel gets of it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from lagwise.arrays import Floats

SOLAR_CONSTANT = 1361.0
"""W/m²."""
TILT = np.radians(30)
"""Of a usual panel."""
LOW = 0.065
"""The sine of 3.7°. Nearer the horizon, a ratio to the sun's height means nothing."""
ALBEDO = 0.2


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
