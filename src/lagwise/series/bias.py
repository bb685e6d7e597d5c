"""How weather forecasts differ from what is then observed, by the hour of the day."""

from dataclasses import dataclass

import pandas as pd

from lagwise.arrays import Floats, Ints

HOUR = 3_600_000_000
"""In microseconds."""
DAY = 24 * HOUR
ALIKE = 2
"""Days over which a forecast's errors are alike, and so count as one."""
FACTORS = (0.25, 4.0)


@dataclass(frozen=True, eq=False)
class Bias:
    by_hour: Floats
    scaled: bool
    """Whether `by_hour` holds shares of the observed value."""

    @classmethod
    def learn(cls, time: Ints, forecast: Floats, observed: Floats, *, scaled: bool) -> "Bias":
        """The mean error, less as much of it as chance would explain (James and Stein 1961)."""
        table = pd.DataFrame({"error": forecast - observed, "observed": observed})
        hours = table.groupby([time % DAY // HOUR, time // DAY]).mean().groupby(level=0)
        errors = hours["error"]
        mean, chance = errors.mean(), (ALIKE * errors.var() / errors.count()).sum(min_count=1)
        size = (mean**2).sum()
        mean *= 1 - chance / size if size > chance else 0
        if scaled:
            mean = (1 + mean / hours["observed"].mean()).clip(*FACTORS) - 1
        return cls(mean.reindex(range(24)).fillna(0).to_numpy(), scaled)

    def added(self, time: Ints, observed: Floats) -> Floats:
        """What a forecast would have said, on average."""
        bias = self.by_hour[time % DAY // HOUR]
        return observed * (1 + bias) if self.scaled else observed + bias
