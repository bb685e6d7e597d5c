"""`lagwise inspect`."""

from pathlib import Path
from typing import TYPE_CHECKING

from lagwise.cli.console import say
from lagwise.cli.options import DATA_FLAGS, TIMING_FLAGS, Out, Project, takes_project
from lagwise.errors import InputError

if TYPE_CHECKING:
    from lagwise.series import LoadSeries


@takes_project("files", *DATA_FLAGS, *TIMING_FLAGS)
def inspect(project: Project, out: Out = None) -> None:
    """Say how the files are read, and what is wrong with the data."""
    from lagwise.cli.reading_summary import show_reading
    from lagwise.store.intake import read_sources
    from lagwise.store.weather_feed import with_feed

    config = project.load()
    reading = with_feed(read_sources(config), config)
    show_reading(reading, config)
    if out is not None:
        _write_series(reading.series, out / "series.csv")
        say(f"\nWrote {out / 'series.csv'}")


def _write_series(fleet: "list[LoadSeries]", path: Path) -> None:
    import pandas as pd

    from lagwise.ingest.gaps import measured
    from lagwise.report.tables import write_csv
    from lagwise.series import LOAD

    loads = {series.name: measured(series)[LOAD].tz_convert(series.timezone) for series in fleet}
    try:
        write_csv(pd.concat(loads, names=["series", "time"]).reset_index(), path)
    except OSError as error:
        raise InputError(f"--out: cannot write {path}: {error.strerror}.") from None
