"""From a recipe, a project file and overrides to one checked config."""

import os
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import Any

from lagwise.config.calendar import read_days
from lagwise.config.layers import merge, nest, read_yaml, section_of
from lagwise.config.project import RECIPE_SECTIONS, Config, check_config
from lagwise.config.section import listed
from lagwise.config.stages import MemberConfig
from lagwise.errors import InputError, suggest
from lagwise.methods import ALL_MODELS, MEMBERS

SHORTCUTS = {
    "name": "name",
    "product": "product",
    "recipe": "recipe",
    "target": "data.target",
    "timezone": "data.timezone",
    "file_timezone": "data.file_timezone",
    "stamp": "data.stamp",
    "temperature": "data.temperature",
    "irradiance": "data.irradiance",
    "wind": "data.wind",
    "humidity": "data.humidity",
    "cloud": "data.cloud",
    "location": "data.location",
    "known": "data.known",
    "country": "calendar.country",
    "issue_time": "forecast.issue_time",
    "delay": "forecast.delay",
    "train_start": "backtest.train_start",
    "test_start": "backtest.test_start",
    "test_end": "backtest.test_end",
    "refit": "backtest.refit",
}
"""The key that each command-line flag, and each keyword of the Python API, stands for."""


def with_flags(settings: Mapping[str, Any] | None, flags: Mapping[str, Any]) -> dict[str, Any]:
    """`settings`, and the key of each flag that is given."""
    overrides = dict(settings or {})
    for flag, value in flags.items():
        if flag not in SHORTCUTS:
            raise InputError(f"There is no option {flag!r}. {suggest(flag, SHORTCUTS)}")
        if value is not None:
            overrides[SHORTCUTS[flag]] = os.fspath(value) if isinstance(value, Path) else value
    return overrides


def _recipe_folder() -> Path:
    return Path(str(resources.files("lagwise.conf")))


def recipe_names() -> list[str]:
    """The recipes that ship with Lagwise."""
    return sorted(path.stem for path in _recipe_folder().glob("*.yaml"))


def load_config(path: Path | None = None, overrides: Mapping[str, Any] | None = None) -> Config:
    """The config of the project file at `path`, if any, with `overrides` by dotted key.

    Paths in the file are relative to its folder; those in `overrides` to the working directory.
    """
    from_file = read_yaml(path) if path else {}
    from_file = {key: value for key, value in from_file.items() if value is not None}
    given = nest(overrides or {})
    folder = path.resolve().parent if path else Path.cwd()
    _include_files(from_file, folder)
    _include_files(given, Path.cwd())

    name = str(given.get("recipe") or from_file.get("recipe") or "auto")
    recipe = _read_recipe(name, Path.cwd() if "recipe" in given else folder)
    project = check_config(merge(recipe, from_file), str(path)).anchored(folder)
    config = check_config(merge(project.model_dump(exclude_unset=True), given), "Settings")
    return config.anchored(Path.cwd())


def chosen_product(config: Config, overrides: Mapping[str, Any]) -> Config:
    """`config` for the product that it names. What `overrides` set counts for that product too."""
    given = nest(overrides)
    issuing = section_of(section_of(given, "operations"), "forecast")
    changes = {key: getattr(config.forecast, key) for key in section_of(given, "forecast")}
    changes |= {key: getattr(config.operations.forecast, key) for key in issuing}
    return config.model_copy(update={"product": ""}).of_product(config.product, changes)


def _read_recipe(name: str, folder: Path, *, nested: bool = False) -> dict[str, Any]:
    path = _recipe_folder() / f"{name}.yaml" if name in recipe_names() else folder / name
    if not path.is_file():
        raise InputError(f"No recipe or file named {name!r}. {suggest(name, recipe_names())}")
    recipe = read_yaml(path)
    base = recipe.pop("extends", None)
    for key in recipe:
        if key not in RECIPE_SECTIONS:
            hint = suggest(str(key), RECIPE_SECTIONS)
            raise InputError(f"{path}: a recipe has no section {key!r}. {hint}")
    _include_files(recipe, path.parent, members=not nested)
    recipe = _extended(str(base), recipe, path) if base else merge({}, recipe)
    check_config(recipe, str(path))
    return recipe


def _extended(name: str, recipe: dict[str, Any], path: Path) -> dict[str, Any]:
    """`recipe` laid over Lagwise's recipe `name`, whose members its own join."""
    if name not in recipe_names():
        hint = suggest(name, recipe_names())
        raise InputError(f"{path}: extends: Lagwise has no recipe {name!r}. {hint}")
    base, model = _read_recipe(name, path.parent), section_of(recipe, "model")
    if model.get("members"):
        model["members"] = [*base["model"].get("members", ()), *listed(model["members"])]
    return merge(base, recipe)


def _include_files(values: dict[str, Any], folder: Path, *, members: bool = True) -> None:
    """Put the files of holidays and members' recipes in their names' places, so that a model
    carries them, and make the folder of its weights absolute, as it is used from anywhere."""
    calendar, model = section_of(values, "calendar"), section_of(values, "model")
    if isinstance(calendar.get("holidays"), str):
        calendar["holidays"] = read_days(calendar["holidays"], folder)
    if members and model.get("members"):
        model["members"] = [
            {"name": Path(name).stem, "recipe": _read_recipe(name, folder, nested=True)}
            if isinstance(name, str) and name.endswith((".yaml", ".yml"))
            else name
            for name in listed(model["members"])
        ]
    if (weights := section_of(model, "pretrained")).get("folder"):
        weights["folder"] = str(folder / Path(str(weights["folder"])).expanduser())


def other_members(config: Config) -> dict[str, Config]:
    """The config of each member that is a recipe or a model, on `config`'s data and dates."""
    others = (one for one in config.members if one.name not in MEMBERS.entries)
    return {one.name: _member_config(config, one) for one in others}


def _member_config(config: Config, member: MemberConfig) -> Config:
    name, alone = member.name, {"model": {"members": [], "feedback": False}}
    shared = config.model_dump(include={"name", "seed", "calendar", "forecast", "clean"})
    shared["backtest"] = config.backtest.model_dump(
        include={"train_start", "test_start", "test_end"}
    )
    if member.recipe is not None or name in recipe_names():
        recipe = _read_recipe(name, Path()) if member.recipe is None else member.recipe
    elif name in ALL_MODELS:
        recipe = config.updated({"model.method": name}).model_dump(include=set(RECIPE_SECTIONS))
        recipe["backtest"]["refit"] = None
    else:
        known = [*MEMBERS.entries, *recipe_names(), *ALL_MODELS.names()]
        raise InputError(
            f"model.members: no member, recipe or model is named {name!r}. {suggest(name, known)}"
        )
    values = merge(merge({}, recipe), alone | shared) | {"recipe": name}
    return check_config(values, f"model.members: {name}")
