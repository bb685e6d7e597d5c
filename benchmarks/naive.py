"""The naive forecasts, which follow the local clock and use only what had arrived."""

import pandas as pd

from protocol import Case

DAY = pd.Timedelta(days=1)


def _earlier(load: pd.Series, case: Case, days: int | pd.Index) -> pd.Series:
    clock = case.clock(load.index)
    earlier = load.groupby(clock).mean().reindex(clock - days * DAY, method="ffill")
    return earlier.set_axis(load.index)


def latest_known(load: pd.Series, case: Case) -> pd.Series:
    """The load at the same time of the last day on which that time preceded the issue."""
    return _earlier(load, case, (case.clock(load.index) - case.issued(load.index)) // DAY + 1)


def last_week(load: pd.Series, case: Case) -> pd.Series:
    """The load at the same time a week earlier."""
    return _earlier(load, case, 7)
