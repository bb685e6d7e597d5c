"""A forecast that is made by hand gets the weather as it stands, as it would from a file."""

from dataclasses import replace

import pandas as pd

from lagwise.ingest.weather.providers import fetched_columns
from lagwise.series import LoadSeries

_JUST_PASSED = pd.Timedelta(days=2)


def with_newest_weather(series: LoadSeries, at: pd.Timestamp, now: pd.Timestamp) -> LoadSeries:
    """The fetched weather from `at` on, as if known by then; unless `at` lies far back.

    At noon, the forecast after last midnight's load would else lean on weather that is two days
    old, or in a new project without archives on none.
    """
    rows, columns = series.vintages, list(fetched_columns(series))
    if rows is None or not columns or not now - _JUST_PASSED <= at < now:
        return series
    newest = series.frame.loc[at:, columns].dropna(how="all").reset_index()
    # What the service has not renewed keeps its age.
    issued = rows.dropna(subset=columns, how="all").groupby("time")["issued"].max()
    newest = newest[issued.reindex(newest["time"]).array > at].assign(issued=at)
    rows = pd.concat([rows, newest]).groupby(["issued", "time"], as_index=False).last()
    return replace(series, vintages=rows)
