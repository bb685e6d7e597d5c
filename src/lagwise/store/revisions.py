"""A stored series as it stood at any time."""

from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd

from lagwise.ingest.weather.providers import fetched_columns
from lagwise.series import LoadSeries
from lagwise.store.history import History, arrivals, rolled_back


@dataclass(frozen=True, eq=False)
class RevisedSeries:
    series: LoadSeries
    """As it stands now."""
    history: History

    @cached_property
    def replaced(self) -> pd.DataFrame:
        return self.history.revisions(self.series.name)

    @cached_property
    def revisions(self) -> pd.DatetimeIndex:
        return arrivals(self.replaced)

    def __getstate__(self) -> dict[str, object]:
        """It travels with its revisions, as a worker may not have the history."""
        return vars(self) | {"replaced": self.replaced}

    def read(self, as_of: pd.Timestamp | None) -> LoadSeries:
        """Without the revisions that arrived after `as_of`."""
        if as_of is None or not (self.revisions > as_of).any():
            return self.series
        now = self.series.frame
        then = rolled_back(self.series, self.replaced, as_of).frame
        fetched = list(fetched_columns(self.series))  # They are kept apart, with their versions.
        then[fetched] = now[fetched]
        return replace(self.series, frame=then.where(now.notna()))
