"""Where a series is, and which weather stations stand for it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from lagwise.arrays import Bools, Floats
from lagwise.cleaning.aligned import AlignedSeries
from lagwise.series import TEMPERATURE

Blend = Mapping[str, float]
"""Each station's column and share, the largest first. One with no share is only a stand-in."""

DAYS = 28
"""Over so many days a station's difference from its blend is measured."""


@dataclass(frozen=True)
class Site:
    location: tuple[float, float] | None = None
    blends: Mapping[str, Blend] = field(default_factory=dict)
    """For each kind of weather that has several stations."""

    def with_blend(self, kind: str, blend: Blend) -> "Site":
        return replace(self, blends={**self.blends, kind: blend})

    def blend(self, name: str) -> Blend:
        """What the covariate `name` is made of; without stations, of itself."""
        return self.blends.get(name, {name: 1.0})

    def shares(self, kind: str) -> dict[str, float]:
        """The blend of `kind` without its stand-ins."""
        return {name: share for name, share in self.blends.get(kind, {}).items() if share}

    def applied(self, aligned: AlignedSeries) -> AlignedSeries:
        """The series at this place, with each blend as a covariate named for its kind."""
        values, known = dict(aligned.covariates), dict(aligned.covariate_known)
        for kind, blend in self.blends.items():
            if present := {name: share for name, share in blend.items() if name in values}:
                mixed, known[kind] = _blended(aligned, present)
                values[kind] = mixed if kind == TEMPERATURE else np.maximum(mixed, 0)
        return replace(aligned, covariates=values, covariate_known=known, location=self.location)


def _blended(aligned: AlignedSeries, blend: Blend) -> tuple[Floats, Bools]:
    """Where a station is missing, the others stand in, each less its usual difference."""
    values = np.array([aligned.covariates[name] for name in blend])
    known = np.array([aligned.covariate_known[name] for name in blend])
    shares = np.array(list(blend.values()))[:, None]
    mixed, whole = (shares * values).sum(axis=0), (known | (shares == 0)).all(axis=0)
    if (partly := known.any(axis=0) & ~whole).any():
        differences = np.where(known & whole, values - mixed, np.nan)
        usual = np.array([_usual(each, aligned.grid.per_day) for each in differences])
        # A stand-in counts only where no station with a share is left.
        weights = (np.maximum(shares, 1e-9) * known)[:, partly]
        mixed[partly] = np.average((values - usual)[:, partly], axis=0, weights=weights)
    return mixed, np.asarray(known.any(axis=0))


def _usual(values: Floats, per_day: int) -> Floats:
    """The latest mean at each time of day."""
    days = pd.DataFrame(values.reshape(-1, per_day))
    means = days.rolling(DAYS, min_periods=1).mean().where(days.notna())
    return np.asarray(means.ffill().fillna(0)).ravel()
