"""The units of radiation, wind, humidity and cloud: as a header states them, or values show."""

import re
import unicodedata

import numpy as np

from lagwise.arrays import Floats
from lagwise.config.weather import radiation_unit
from lagwise.series import CLOUD, HUMIDITY, IRRADIANCE, WIND

STANDARD = {IRRADIANCE: "W/m2", WIND: "m/s", HUMIDITY: "percent", CLOUD: "percent"}
POSSIBLE = {IRRADIANCE: (-50, 1800), WIND: (0, 90), HUMIDITY: (0, 110), CLOUD: (0, 113)}
"""In the standard units. A sensor may read a little off; nine oktas is a sky that is hidden."""
_SHARES = {"percent": 1.0, "fraction": 100.0, "oktas": 12.5, "tenths": 10.0}
_SPEEDS = {"m/s": 1.0, "km/h": 1 / 3.6, "mph": 0.44704, "kn": 1852 / 3600, "tenths": 0.1}
_AMOUNTS = {"W": 1, "kW": 1e3, "J": 1, "kJ": 1e3, "MJ": 1e6, "Wh": 3600, "kWh": 3.6e6}
_PERIODS = {"h": 3600, "day": 86_400}
_PER = r"(?:\s?/\s?|[\s_.]per[\s_]|[\s_.·]?)"
_RADIATION = re.compile(
    rf"(?<![a-z])(k?wh?|[km]?j){_PER}(c?m)(?:\^|\*\*)?[-−]?2(?:\s?/\s?(h|d))?(?!\d)"
)
_SAID = {
    WIND: {
        "tenths": rf"0[.,]1\s?m{_PER}s",
        "km/h": rf"km{_PER}hr?|kph|kmph",
        "m/s": rf"m{_PER}s(ec)?|mps",
        "mph": "mph",
        "kn": "s?kn|s?kn?ts?|knots?",
    },
    HUMIDITY: {"percent": "%|pct|percent", "fraction": r"fraction|\(0\s?-\s?1\)"},
    CLOUD: {
        "percent": "%|pct|percent",
        "fraction": r"fraction|\(0\s?-\s?1\)",
        "oktas": "o[ck]tas?|octants|eighths|achtel|achtsten",
        "tenths": "tenths",
    },
}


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


def is_energy(unit: str) -> bool:
    return not unit.startswith(("W/", "kW/"))


def factor(kind: str, unit: str, seconds: Floats | float) -> Floats | float:
    """From `unit` to the standard one, for rows that last `seconds`."""
    if kind != IRRADIANCE:
        return (_SPEEDS if kind == WIND else _SHARES)[unit]
    amount, area, *period = unit.split("/")
    size = _AMOUNTS[amount] * (1e4 if area == "cm2" else 1.0)
    return size / (_PERIODS[period[0]] if period else seconds) if is_energy(unit) else size


def likely_unit(kind: str, values: Floats, seconds: float, *, energy: bool) -> str | None:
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
    highest = 1200 if seconds < 86_400 / 2 else 450
    if 1200 < peak <= 1500 and seconds <= 3600 and not energy:
        return "W/m2"  # The edges of clouds add to the sun.
    units = ["W/m2", "kW/m2", "Wh/m2", "kWh/m2", "MJ/m2", "kJ/m2", "J/m2", "J/m2/h", "J/cm2"]
    units = [unit for unit in units if is_energy(unit) or not energy]
    peaks = {unit: peak * factor(kind, unit, seconds) for unit in units}
    usual = (unit for unit, watts in peaks.items() if highest / 10 <= watts <= highest)
    dark = (unit for unit, watts in peaks.items() if watts <= highest)
    return next(usual, None) or next(dark, None)
