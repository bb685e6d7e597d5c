"""How the config spells places and the units of weather, and its `data.feed` section."""

import re
from numbers import Real
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from lagwise.config.addresses import VARIABLE
from lagwise.config.section import Section, listed
from lagwise.series import WEATHER

NO_PROVIDER = "none"
_RADIATION = re.compile(r"(k?wh?|[km]?j)/(c?m)2(?:/(h|day))?")
_AMOUNTS = {name.lower(): name for name in ("W", "kW", "Wh", "kWh", "J", "kJ", "MJ")}
_DEGREES = r"([-+]?\d+(?:\.\d*)?)\s*°?\s*"
_PLACE = re.compile(rf"(?i){_DEGREES}([NS]?)\s*[,; ]\s*{_DEGREES}([EW]?)")
_SPELLINGS = {"kmh": "km/h", "kph": "km/h", "ms": "m/s", "knots": "kn", "kt": "kn", "%": "percent"}


def radiation_unit(text: str) -> str:
    """`MJ/m²` as `MJ/m2`. Energy is that of one row, unless `/h` or `/day` follows."""
    match = _RADIATION.fullmatch(re.sub(r"[\s^]", "", text.lower().replace("²", "2")))
    if match is None or (match[3] and match[1].endswith("w")):
        raise ValueError(
            f"{text!r} is no unit of radiation. Write it like W/m2, J/cm2, kWh/m2 or J/m2/h."
        )
    return f"{_AMOUNTS[match[1]]}/{match[2]}2" + (f"/{match[3]}" if match[3] else "")


def coordinates(place: str) -> tuple[float, float]:
    """The latitude and longitude of a place in the config."""
    latitude, longitude = map(float, place.split(","))
    return latitude, longitude


def place_in(text: str) -> str | None:
    """`text` as the config spells a place, if it is one."""
    try:
        return _place(text)
    except ValueError:
        return None


def _place(value: Any) -> str:
    text = ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
    if (match := _PLACE.fullmatch(text.replace("−", "-").strip())) is None:
        raise ValueError(f"{text!r} is no place. Give LAT,LON in degrees, such as -37.81,144.96.")
    latitude = -abs(float(match[1])) if match[2].upper() == "S" else float(match[1])
    longitude = -abs(float(match[3])) if match[4].upper() == "W" else float(match[3])
    if abs(latitude) > 90 or abs(longitude) > 180:
        raise ValueError(
            f"{text!r} is not on Earth. The latitude comes first, from -90 to 90, and then the "
            "longitude, from -180 to 180."
        )
    return ",".join(f"{round(degrees, 4) + 0.0:.7g}" for degrees in (latitude, longitude))


def _places(value: Any) -> list[str]:
    values = listed(value)
    one_pair = len(values) == 2 and all(isinstance(each, Real) for each in values)
    return list(dict.fromkeys(map(_place, [values] if one_pair else values)))


def _usual_spelling(text: Any) -> Any:
    return _SPELLINGS.get(str(text).lower(), str(text).lower())


def _check_secret(text: str) -> str:
    if not VARIABLE.fullmatch(text):
        raise ValueError("Keep the secret in the environment, and name it here as ${VARIABLE}.")
    return text


def _check_address(text: str) -> str:
    if not VARIABLE.fullmatch(text) and not re.fullmatch(r"(?i)https?://[^\s?#]+", text):
        raise ValueError("Give the server's address with no query, such as http://localhost:8080.")
    return text


Secret = Annotated[str, AfterValidator(_check_secret)]
Places = Annotated[list[str], BeforeValidator(_places)]
"""Each as `LAT,LON`, to the nearest ten metres."""
RadiationUnit = Annotated[str, AfterValidator(radiation_unit)]
_Spelt = BeforeValidator(_usual_spelling)
TemperatureUnit = Annotated[Literal["degrees", "tenths", "celsius", "fahrenheit", "kelvin"], _Spelt]
WindUnit = Annotated[Literal["m/s", "km/h", "mph", "kn", "tenths"], _Spelt]
HumidityUnit = Annotated[Literal["percent", "fraction"], _Spelt]
CloudUnit = Annotated[Literal["percent", "fraction", "oktas", "tenths"], _Spelt]
Kind = Literal["temperature", "irradiance", "wind", "humidity", "cloud"]


class FeedConfig(Section):
    """The service that the weather at `location` comes from."""

    provider: str = "open-meteo"
    """With `none` nothing is fetched, and the place only gives the sun's position."""
    url: Annotated[str, AfterValidator(_check_address)] | None = Field(default=None, repr=False)
    """The address of a server of your own."""
    key: Secret | None = Field(default=None, repr=False)
    """`${VARIABLE}` that holds the API key of a subscription."""
    variables: Annotated[list[Kind], BeforeValidator(listed)] = Field(
        default=list(WEATHER), min_length=1, validate_default=True
    )
    """The kinds of weather to offer the model, apart from those that your files give."""
    archive: bool = True
    """Whether to ask for history and archived forecasts, which not every plan includes."""
    timeout: float = Field(default=30, gt=0)
    """Seconds to wait for one reply."""
