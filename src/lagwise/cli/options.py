"""The flags that commands share, and how they become a `Project`."""

import functools
import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from lagwise.cli.console import heading
from lagwise.errors import LagwiseError

if TYPE_CHECKING:
    from lagwise.store.projects import Project as Project
else:
    Project = Any  # Its module imports pandas, which `--help` should not wait for.

DEFAULT_CONFIG = Path("lagwise.yaml")

Out = Annotated[
    Path | None, typer.Option("--out", metavar="DIR", help="Copy the results into this folder.")
]
Series = Annotated[
    list[str] | None, typer.Option("--series", metavar="NAME", help="Only this series. Repeatable.")
]
Every = Annotated[bool, typer.Option("--all", help="Every series of the project.")]


def option(metavar: str, text: str, default: Any = None, **limits: Any) -> Any:
    """The default of a command's parameter that takes a value. With `...` it is required."""
    return typer.Option(default, metavar=metavar, help=text, **limits)


def switch(name: str, text: str) -> Any:
    """The default of one that takes none."""
    return typer.Option(False, name, help=text)


def _flag(panel: str, metavar: str, text: str, *names: str, kind: Any = str) -> Any:
    option = typer.Option(*names, metavar=metavar, help=text, rich_help_panel=panel)
    return Annotated[kind | None, option]


_FEED = "Fetch the weather there from Open-Meteo, free for non-commercial use. Repeatable."
_FILES = typer.Argument(metavar="FILE", help="Files, folders or URLs; else the config's.")
_DATA = {
    "files": Annotated[list[str] | None, _FILES],
    "target": _flag("Data", "COLUMN", "The load, where it is not plain.", kind=list[str]),
    "timezone": _flag("Data", "ZONE", "Where the load is, such as Asia/Seoul."),
    "file_timezone": _flag("Data", "ZONE", "The clock of the file's stamps, if it is another."),
    "stamp": _flag("Data", "start|end", "Which end of its interval a stamp names."),
    "country": _flag("Data", "CODE", "Whose holidays apply, such as KR or AU-VIC."),
    "known": _flag("Data", "COLUMN", "Another covariate known ahead. Repeatable.", kind=list[str]),
    "location": _flag("Weather", "LAT,LON", _FEED, kind=list[str]),
    "temperature": _flag("Weather", "COLUMN", "In any scale. Repeat for stations.", kind=list[str]),
    "irradiance": _flag("Weather", "COLUMN", "The sun's global radiation.", kind=list[str]),
    "wind": _flag("Weather", "COLUMN", "Wind speed.", kind=list[str]),
    "humidity": _flag("Weather", "COLUMN", "Relative humidity.", kind=list[str]),
    "cloud": _flag("Weather", "COLUMN", "Cloud cover.", kind=list[str]),
}
_METHOD = {
    "recipe": _flag("Method", "NAME", "A recipe's name or path; by default auto."),
    "issue_time": _flag("Method", "HH:MM", "When forecasts are issued, local; by default 00:00."),
    "delay": _flag("Method", "SPAN", "How long after its time the load arrives, such as 33h."),
    "train_start": _flag("Method", "DATE", "The first day to train on."),
    "test_start": _flag("Method", "DATE", "The first day to test on."),
    "test_end": _flag("Method", "DATE", "The last day to test on."),
    "refit": _flag("Method", "SPAN", "How often the model learns, such as 7D."),
}
_FLAGS = {
    "config": _flag("Project", "FILE", "The config file; by default ./lagwise.yaml.", kind=Path),
    "settings": _flag(
        "Project", "KEY=VALUE", "Change any setting. Repeatable.", "--set", kind=list[str]
    ),
    "name": _flag("Project", "NAME", "The project's name in MLflow and Prefect.", "--name"),
    "product": _flag("Project", "NAME", "Only this one of the config's products."),
    **_DATA,
    **_METHOD,
}
_GROUPS = {"data": [*_DATA], "method": [*_METHOD], "timing": ["issue_time", "delay"]}

DAILY, TRYING = ("forecast", "monitor", "retrain"), ("dry_run", "shift")
"""The commands whose failure is told to the project's channels, and the flags that excuse one."""

Command = Callable[..., None]


def takes_project(
    *flags: str,
    each: Literal["load", "recall"] | None = None,
    default_config: Path | None = DEFAULT_CONFIG,
) -> Callable[[Command], Command]:
    """Give a command --config, --set, --name and `flags`; it gets them as its first argument.

    A flag may be a whole group; `data` brings the FILE... argument. With `each`, the method of
    `Project` that gives the command's config, it runs once for each product unless --product
    names one.
    """
    names = [name for flag in flags for name in _GROUPS.get(flag, [flag])]
    names += ["config", "settings", "name", *["product"] * bool(each)]

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def run(**given: Any) -> None:
            project = _project({name: given.pop(name) for name in names}, default_config)
            if not each:
                command(project, **given)
                return
            with _reporting(command, project, given):
                products = project.each_product(getattr(project, each)())

            def run_one(name: str) -> None:
                own = dict(given)
                if len(products) > 1:
                    heading(f"Product {name}")
                    own |= {"out": given["out"] / name} if given.get("out") else {}
                with _reporting(command, products[name], given):
                    command(products[name], **own)

            from lagwise.jobs.results import for_products

            for_products(products, run_one)

        keyword = inspect.Parameter.KEYWORD_ONLY
        own = list(inspect.signature(command).parameters.values())[1:]
        parameters = [parameter.replace(kind=keyword) for parameter in own] + [
            inspect.Parameter(name, keyword, default=None, annotation=_FLAGS[name])
            for name in names
        ]
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run

    return decorate


@contextmanager
def _reporting(command: Command, project: Project, given: dict[str, Any]) -> Iterator[None]:
    """Tell the project's channels if a daily job could not start."""
    try:
        yield
    except LagwiseError as error:
        if command.__name__ in DAILY and not any(map(given.get, TRYING)):
            from lagwise.operations.incidents import could_not_start

            could_not_start(command.__name__, project, error)
        raise


def _project(flags: dict[str, Any], default: Path | None) -> Project:
    from lagwise.config.layers import parse_setting
    from lagwise.config.loading import SHORTCUTS
    from lagwise.store import projects

    file = flags.pop("config") or (default if default and default.exists() else None)
    settings = dict(parse_setting(text) for text in flags.pop("settings") or ())
    keys = {**SHORTCUTS, "files": "data.sources"}
    settings |= {keys[flag]: value for flag, value in flags.items() if value not in (None, [])}
    return projects.Project(config_file=str(file.absolute()) if file else None, settings=settings)
