"""Every input that a series offers, by name."""

import re
from collections.abc import Iterable, Mapping, Sequence
from fnmatch import fnmatchcase
from functools import cache, lru_cache

import numpy as np

from lagwise.arrays import Floats
from lagwise.cleaning.aligned import AlignedSeries
from lagwise.cleaning.special_days import NAMED
from lagwise.clock.grid import Span
from lagwise.config.stages import LagsByStep, split_lags
from lagwise.errors import InputError, LagwiseError, suggest
from lagwise.features.calendar import calendar_features, is_named_day, named_day_feature
from lagwise.features.covariates import covariate_features
from lagwise.features.load import lag_feature, load_features
from lagwise.features.ranges import range_feature, range_of
from lagwise.features.view import Feature, Rows
from lagwise.series import KNOWN, WEATHER, weather_kind


class Catalog:
    """The inputs for a series at `step` with the covariates `columns`."""

    def __init__(
        self, step: Span, columns: Iterable[str], *, whole_days: bool = True, direct: bool = True
    ) -> None:
        self.step = step
        covariates = dict.fromkeys(weather_kind(column) or column for column in columns)
        self._named = _offered(step, tuple(covariates), whole_days, direct)

    def __contains__(self, name: str) -> bool:
        return name in self._named

    def __getitem__(self, name: str) -> Feature:
        if lag := lag_of(name):
            return lag_feature(lag, self.step)
        if is_named_day(name):
            return named_day_feature(name)
        if range_of(name):
            return range_feature(name, self.step)
        if name not in self._named:
            raise LagwiseError(f"The model needs the input {name!r}, which this data lacks.")
        return self._named[name]

    def matching(self, patterns: Sequence[str], named_days: Iterable[str]) -> list[str]:
        """The names that `patterns` ask for. One that this series cannot offer is passed over."""
        names = list(self._named)
        if not self.step.above_daily:
            names += named_days
        found: list[str] = []
        for pattern in patterns:
            matches = [name for name in names if name == pattern or fnmatchcase(name, pattern)]
            if not matches:
                _refuse_if_misspelt(pattern)
            found += matches
        return list(dict.fromkeys(found))


@lru_cache(maxsize=64)
def _offered(
    step: Span, covariates: tuple[str, ...], whole_days: bool, direct: bool
) -> Mapping[str, Feature]:
    offered = list(load_features(step)) if direct else []
    offered += covariate_features(covariates, step, whole_days)
    offered += calendar_features(step)
    return {feature.name: feature for feature in offered}


@cache
def _refuse_if_misspelt(pattern: str) -> None:
    if pattern.startswith(KNOWN) or is_named_day(pattern):
        return
    steps = (Span(30, "minute"), Span(1, "month"))
    names = [name for step in steps for name in Catalog(step, WEATHER)._named]
    if not any(fnmatchcase(name, pattern) for name in names):
        raise InputError(f"features: there is no input {pattern!r}. {suggest(pattern, names)}")


@cache
def lag_of(name: str) -> int:
    """The lag of an input named `lag_<k>`; 0 for any other."""
    match = re.fullmatch(r"lag_(\d+)", name)
    return int(match[1]) if match else 0


def candidate_lags(config: LagsByStep, step: Span, longest: int) -> tuple[list[int], bool]:
    """The lags that `config` lists, in steps, up to `longest`; and whether it lists longer ones."""
    by_kind = config.daily if step.minutes == 1440 else config.monthly
    lags: set[int] = set()
    cut = False
    for text in config.subdaily if step.unit == "minute" else by_kind:
        first, *rest = (span.in_steps(step) for span in split_lags(text))
        last, by = [*rest, 1][:2] if rest else (first, 1)
        lags.update(range(first, min(last, longest) + 1, by))
        cut |= last > longest
    return sorted(lags), cut


def named_days_before(aligned: AlignedSeries, stop: int) -> list[str]:
    """The inputs for the holidays, eves and so on that fall before position `stop`."""
    first, last = aligned.days.of_position[[0, stop - 1]]
    return [
        f"{kind}:{name}"
        for kind in NAMED
        for name in sorted(set().union(*aligned.days.named(kind)[first : last + 1]))
    ]


def input_matrix(features: Sequence[Feature], rows: Rows) -> Floats:
    """One column for each feature."""
    matrix = np.empty((len(rows.target), len(features)), order="F")
    for column, feature in enumerate(features):
        matrix[:, column] = feature.compute(rows)
    return matrix


def describe(catalog: Catalog, names: Iterable[str]) -> Mapping[str, str]:
    """Each input in words."""
    return {name: catalog[name].words for name in names}
