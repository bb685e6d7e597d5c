"""`lagwise init`."""

from pathlib import Path
from typing import Annotated

import typer

from lagwise.cli.console import say, show_notes
from lagwise.cli.options import DATA_FLAGS, DEFAULT_CONFIG, METHOD_FLAGS, Project, takes_project
from lagwise.errors import InputError

Force = Annotated[bool, typer.Option("--force", help="Replace the config file if there is one.")]


@takes_project("files", *DATA_FLAGS, *METHOD_FLAGS)
def init(project: Project, force: Force = False) -> None:
    """Write a commented lagwise.yaml for the files, with every guess written down."""
    from lagwise.atomic import write_file
    from lagwise.cli.project_file import project_text
    from lagwise.cli.reading_summary import show_reading
    from lagwise.store.intake import read_sources
    from lagwise.store.sources import protect_sources
    from lagwise.store.weather_feed import with_feed

    path = Path(project.config_file) if project.config_file else DEFAULT_CONFIG
    if path.exists() and not force:
        raise InputError(
            f"{path} exists, and was left as it is. Replace it with --force, or write another "
            "with --config FILE."
        )
    config = project.model_copy(update={"config_file": None}).as_given()
    protect_sources(config, [path], "--config")
    reading = with_feed(read_sources(config), config)
    show_reading(reading, config)
    try:
        write_file(path, project_text(config, project.settings, reading, path.absolute().parent))
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None
    say(f"\nWrote {path}. Next: lagwise backtest, or lagwise train and then lagwise forecast.")
    if config.data.redacted() != config.data:
        show_notes([f"If a URL in {path} holds a secret, write ${{VARIABLE}} in its place."])
