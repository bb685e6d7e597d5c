"""`lagwise inspect`."""

from lagwise.cli.console import say
from lagwise.cli.options import DATA_FLAGS, TIMING_FLAGS, Out, Project, takes_project


@takes_project("files", *DATA_FLAGS, *TIMING_FLAGS)
def inspect(project: Project, out: Out = None) -> None:
    """Say how the files are read, and what is wrong with the data."""
    from lagwise.cli.reading_summary import show_reading
    from lagwise.report.files import write_load
    from lagwise.store.intake import read_sources
    from lagwise.store.sources import protect_results
    from lagwise.store.weather_feed import with_feed

    config = project.load()
    protect_results(config, out, "series.csv")
    reading = with_feed(read_sources(config), config)
    show_reading(reading, config)
    if out is not None:
        write_load(reading.series, out / "series.csv")
        say(f"\nWrote {out / 'series.csv'}")
