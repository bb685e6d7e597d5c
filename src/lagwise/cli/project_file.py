"""The text of a new lagwise.yaml. Its comments are the descriptions of the settings."""

import json
import re
import textwrap
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from lagwise.config.addresses import is_url
from lagwise.config.data import COVARIATE_KEYS, WEATHER_TABLES
from lagwise.config.layers import nest
from lagwise.config.loading import recipe_names
from lagwise.config.project import Config
from lagwise.ingest import Reading

_TOP = """\
# A Lagwise project. Paths are relative to this file.
# Change any setting for one run with --set, as in --set backtest.refit=7D.
"""
_FIRST = ("sources", "target", "timezone", "location", *COVARIATE_KEYS)
_COMMENTS = {
    "recipe": "The methods to use: auto, another recipe's name, or the path of your own.",
    "forecast.horizon": "How far each forecast reaches.",
    "backtest.refit": "How often the model learns from new load.",
    "data.timezone!": "ASSUMED: check this. Where the load is; it sets days, slots and holidays.",
}


class _Hint:
    """A setting that is written commented out, with an example value."""

    def __init__(self, example: object) -> None:
        self.example = example


def project_text(
    config: Config, settings: Mapping[str, Any], reading: Reading, folder: Path
) -> str:
    """The settings given and the guesses made, with hints at the main other settings."""
    given = nest(settings)
    data = _relative(reading.config.model_dump(mode="json", exclude_defaults=True), folder)
    unused = {kind: names[:1] for kind, names in reading.unused_weather.items()}
    hints: dict[str, Any] = {
        "data": {"location": ["LAT,LON"], "temperature": ["COLUMN"], **unused, "known": ["COLUMN"]},
        "calendar": {"country": "AU-VIC"},
        "forecast": config.forecast.model_dump(include={"issue_time", "horizon", "delay"}),
        "backtest": {"test_start": "YYYY-MM-DD", "refit": config.refit},
    }
    recipe = config.recipe
    values: dict[str, Any] = {
        "name": config.name,
        "recipe": recipe if recipe in recipe_names() else _path(recipe, folder),
        "data": {key: data[key] for key in _FIRST if key in data} | data,
    }
    for section in dict.fromkeys([*hints, *given]):
        value = values.get(section, given.get(section, {}))
        if section in hints:
            value = value | {k: _Hint(v) for k, v in hints[section].items() if k not in value}
        values[section] = value
    if isinstance(given.get("calendar", {}).get("holidays"), str):
        name = given["calendar"]["holidays"]
        values["calendar"]["holidays"] = _path(name, folder) if Path(name).is_file() else name
    assumed = set() if config.data.timezone else {"data.timezone"}
    blocks = ("\n".join(_lines({k: v}, config, "", assumed)) for k, v in values.items())
    return "\n".join([_TOP, *(block + "\n" for block in blocks)])


def _path(source: str, folder: Path) -> str:
    if is_url(source) or source.startswith("${"):
        return source
    path = Path(source).absolute()
    return (path.relative_to(folder) if path.is_relative_to(folder) else path).as_posix()


def _relative(source: dict[str, Any], folder: Path) -> dict[str, Any]:
    if "sources" in source:
        source["sources"] = [_path(name, folder) for name in source["sources"]]
    for key in source.keys() & WEATHER_TABLES:
        _relative(source[key], folder)
    return source


def _lines(
    values: Mapping[str, Any], model: BaseModel, prefix: str, assumed: set[str]
) -> Iterator[str]:
    indent = "  " * prefix.count(".")
    for key, value in values.items():
        dotted = prefix + key
        comment = _COMMENTS.get(dotted + "!" * (dotted in assumed))
        comment = comment or type(model).model_fields[key].description or ""
        for line in textwrap.wrap(comment.replace("`", ""), 96 - len(indent)):
            yield f"{indent}# {line}"
        inner = getattr(model, key)
        if isinstance(value, _Hint):
            yield f"{indent}# {key}: {_flow(value.example)}"
        elif isinstance(value, dict) and value and isinstance(inner, BaseModel):
            yield f"{indent}{key}:"
            yield from _lines(value, inner, f"{dotted}.", assumed)
        elif isinstance(value, list) and len(value) > 1 and len(_flow(value)) > 70:
            yield f"{indent}{key}:"
            yield from (f"{indent}  - {_flow(item)}" for item in value)
        else:
            yield f"{indent}{key}: {_flow(value)}"


def _flow(value: object) -> str:
    """A value on one line. Text is quoted unless every YAML reader takes it for text."""
    if isinstance(value, list):
        return f"[{', '.join(map(_flow, value))}]"
    if isinstance(value, str):
        plain = re.fullmatch(r"(\d+[A-Za-z]{1,3}|[A-Za-z/][\w./-]*)", value)
        if plain and not re.fullmatch("(?i)y|n|yes|no|on|off|true|false|null|0[box].*", value):
            return value
    text = json.dumps(value, ensure_ascii=False, default=str)
    return text if text.isprintable() else json.dumps(value, default=str)
