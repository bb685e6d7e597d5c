"""Cleaning one series."""

from lagwise.cleaning import clean as cleaning
from lagwise.config.project import Config
from lagwise.series import LoadSeries
from lagwise.tasks.stage import logger, progress, stage


@stage
def clean(series: LoadSeries, config: Config) -> cleaning.Cleaned:
    progress("clean")
    cleaned = cleaning.clean(series, config)
    logger().info("Cleaning changed %d values of %s.", len(cleaned.changes), series.name)
    return cleaned
