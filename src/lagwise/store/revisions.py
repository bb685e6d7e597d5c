"""A stored series as it stood at any time."""

from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd

from lagwise.ingest.weather.providers import fetched_columns
from lagwise.series import LoadSeries
from lagwise.store.history import History


@dataclass(frozen=True, eq=False)
class RevisedSeries:
    series: LoadSeries
    """As it stands now."""
    history: History

    @cached_property
    def revisions(self) -> pd.DatetimeIndex:
        return self.history.revision_times(self.series.name)

    def read(self, as_of: pd.Timestamp | None) -> LoadSeries:
        """Without the revisions that arrived after `as_of`."""
        if as_of is None or not (self.revisions > as_of).any():
            return self.series
        now = self.series.frame
        then = self.history.read(self.series.name, as_of=as_of).frame.reindex_like(now)
        fetched = list(fetched_columns(self.series))  # They are kept apart, with their versions.
        then[fetched] = now[fetched]
        return replace(self.series, frame=then.where(now.notna()))
