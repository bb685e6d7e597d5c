"""Projects' configs of formats 1 and 2."""

from typing import Any

from lagwise.config.data import WEATHER_TABLES


def config(stored: dict[str, Any]) -> dict[str, Any]:
    """Return the config in a project.json, with explicit settings in place of `data.literal`.

    That key turned the guesses of running totals, held values and tenths of a degree off. A
    config from before it existed was read so too.
    """
    settings: dict[str, Any] = stored["config"]
    data = settings.get("data", {})
    literal = bool(data.get("literal", stored["format"] == 1))
    if literal and not data.get("readings"):
        data["readings"] = "interval"
    for table in filter(None, (data, *map(data.get, WEATHER_TABLES))):
        own = table.pop("literal", None)
        if (literal if own is None else own) and not table.get("temperature_unit"):
            table["temperature_unit"] = "degrees"
    return settings
