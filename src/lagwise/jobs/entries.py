"""The entries of a comparison: from the names that a user gives to a config for each."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from lagwise.config.layers import parse_setting
from lagwise.config.loading import recipe_names
from lagwise.config.project import Config
from lagwise.errors import InputError, suggest
from lagwise.methods import ALL_MODELS, SAMPLERS, SELECTORS
from lagwise.methods.table import MethodTable
from lagwise.search.study import DEFAULT_TRIALS
from lagwise.store.projects import Project

FIVE_SELECTORS = (
    "correlation", "mutual-information", "gmdh", "correlation+gmdh", "mutual-information+gmdh",
)  # fmt: skip
"""Those that Yu, Park and Kim (2018) compare."""
FILTER_SHARE = 1 / 3
"""What a filter keeps for the selector after it, as in that paper."""
_FILTERS = ("correlation", "mutual-information")
_SHARED = ("name", "data", "calendar", "forecast", "fleet", "operations")
_SHARED_DATES = {"train_start", "test_start", "test_end"}


def plan_entries(
    project: Project, recipes: Sequence[str] = (), vary: str | None = None
) -> dict[str, Config | InputError]:
    """Each entry's config, or why it has none. A name that means nothing is refused at once."""
    project.one_product(base := project.load())
    names = list(dict.fromkeys(filter(None, map(str.strip, recipes))))
    if not names and not vary:
        raise InputError(
            "Name what to compare, such as --recipes auto,svr-bo,seasonal-naive, "
            "or --vary select, or --vary search."
        )
    for name in names:
        _check_name(name)
    key, values = _variations(vary) if vary else ("", [""])
    entries: dict[str, Config | InputError] = {}
    for name in names or [""]:
        for value in values:
            shown = value if key in ("", "select", "search") else f"{key}={value}"
            label = " ".join(filter(None, [name if len(names) > 1 or not key else "", shown]))
            try:
                config = _entry(project, base, name)
                entries[label] = _on_same_origins(_varied(config, key, value), base)
            except InputError as error:
                entries[label] = error
    return entries


def _check_name(name: str) -> None:
    known = [*recipe_names(), *ALL_MODELS.names()]
    if name not in known and not _model_of(name) and not Path(name).is_file():
        raise InputError(
            f"--recipes: no recipe, model or file named {name!r}. {suggest(name, known)}"
        )


def _model_of(name: str) -> str | None:
    """The model that `name` means, if any. Beside a recipe of its name, it is `model:NAME`."""
    model = name.removeprefix("model:")
    return model if model in ALL_MODELS and name not in recipe_names() else None


def _entry(project: Project, base: Config, name: str) -> Config:
    if not name:
        return base
    if model := _model_of(name):
        return base.updated({"model.method": model})
    settings = {**project.settings, "recipe": name}
    return Project(config_file=project.config_file, settings=settings).load()


def _variations(vary: str) -> tuple[str, list[str]]:
    key, _, listed = (part.strip() for part in vary.partition("="))
    values = list(dict.fromkeys(filter(None, map(str.strip, listed.split(",")))))
    if key == "select":
        steps = (step for value in values for step in value.split("+") if step != "none")
        _check_methods(steps, SELECTORS)
        return key, values or list(FIVE_SELECTORS)
    if key == "search":
        _check_methods((value for value in values if value != "none"), SAMPLERS)
        return key, values or ["none", *SAMPLERS.names()]
    if not values:
        raise InputError(
            f"--vary {vary}: give select, search, or a key with its values, such as "
            "backtest.refit=7D,28D."
        )
    if key.partition(".")[0] in _SHARED or key.removeprefix("backtest.") in _SHARED_DATES:
        raise InputError(f"--vary {key}: all entries share this setting, so that they compare.")
    return key, values


def _check_methods(names: Iterable[str], table: MethodTable) -> None:
    for name in names:
        if name not in table:
            hint = suggest(name, table.names())
            raise InputError(f"--vary: there is no {table.stage} {name!r}. {hint}")


def _varied(config: Config, key: str, value: str) -> Config:
    if key == "select":
        return config.updated({"select": _selectors(value)})
    if key == "search":
        # With caution, searches that found different things could all fall back on the defaults.
        alike = {"trials": config.search.trials or DEFAULT_TRIALS, "timeout": None, "caution": 0}
        config = config.updated({"search": {"method": value, **alike}})
        if value != "none" and not config.search.enabled:
            raise InputError("This entry has nothing to search. Give it a search.space.")
        return config
    return config.updated(dict([parse_setting(f"{key}={value}")])) if key else config


def _selectors(chain: str) -> list[dict[str, Any]]:
    methods = [method for method in chain.split("+") if method != "none"]
    feeding = set(methods[:-1]).intersection(_FILTERS)
    return [
        {"method": method, "params": {"share": FILTER_SHARE} if method in feeding else {}}
        for method in methods
    ]


def _on_same_origins(config: Config, base: Config) -> Config:
    dates = {key: getattr(base.backtest, key) for key in _SHARED_DATES}
    shared = {key: getattr(base, key) for key in _SHARED}
    return config.model_copy(
        update={**shared, "backtest": config.backtest.model_copy(update=dates)}
    )
