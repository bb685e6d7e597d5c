"""Model specs for many series from searches for a few typical ones."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np
import pandas as pd
from scipy.cluster.vq import kmeans, vq

from lagwise.arrays import Floats
from lagwise.clock.grid import instant, to_wall
from lagwise.config.project import Config
from lagwise.errors import Failure, InputError, attempt
from lagwise.evaluation.validation import Period
from lagwise.forecasting.spec import ModelSpec
from lagwise.jobs.fleet import FleetJob, config_for
from lagwise.jobs.series import SeriesJob, choose
from lagwise.parallel import for_each
from lagwise.pipeline.selection import Shared
from lagwise.series import LOAD, LoadSeries
from lagwise.store.ingestion import Ingestion

LONG = 0.8
"""A typical series has at least this share of the longest history in its cluster."""


class Clusters:
    """The series of a job that can share a spec, and the typical ones, which get a search."""

    def __init__(self, job: FleetJob) -> None:
        found, count = job.found, job.config.fleet.designs or 0
        names = job.searching if count and len(job.searching) > count else []
        profiles = for_each(
            names,
            lambda name: partial(_profile, job.config, job.period, found.of(name)),
            job.config.fleet.workers,
            "shapes",
        )
        groups: dict[object, dict[str, tuple[Floats, int]]] = defaultdict(dict)
        for name, profile in profiles.items():
            if not isinstance(profile, Failure):  # It fails alone, when its turn comes.
                # A total is unlike its members, so it shares only with other totals.
                groups[profile[0], name in found.hierarchy.members][name] = profile[1]
        self.job, self.groups = job, list(groups.values())
        self.typical = [n for own in self.groups for n in _typical(own, count, job.config.seed)]

    def jobs(self) -> Iterator[tuple[str, SeriesJob]]:
        return ((name, self.job.job_of(self.job.found.read(name))) for name in self.typical)

    def share(self, searched: Iterable[tuple[str, ModelSpec | Failure]]) -> None:
        """Give each other series the spec of the typical one that is most like it."""
        specs = {name: one for name, one in searched if not isinstance(one, Failure)}
        for own in self.groups:
            if donors := [name for name in self.typical if name in own and name in specs]:
                shapes = [np.array([own[name][0] for name in each]) for each in (own, donors)]
                for name, nearest in zip(own, vq(*shapes)[0], strict=True):
                    if name not in specs:
                        self.job.shared[name] = Shared(specs[donors[nearest]], donors[nearest])

    def search(self) -> None:
        """`share`, after searching in this process."""
        self.share((name, attempt(_spec, job)) for name, job in self.jobs())


def _spec(job: SeriesJob) -> ModelSpec:
    return choose(job).tuning.spec


def _profile(config: Config, period: Period, found: Ingestion) -> tuple[object, tuple[Floats, int]]:
    """What a series must have in common with another to share its spec, and its `_shape`."""
    series = found.read(found.names[0])
    kind = series.step, series.timezone, tuple(series.frame), bool(series.location)
    return kind, _shape(series, config_for(series, config, period))


def _shape(series: LoadSeries, config: Config) -> tuple[Floats, int]:
    """The load before the test by hour of the week and by month, and how many readings it has."""
    load = series.frame[LOAD].dropna()
    if start := config.backtest.test_start:
        load = load[load.index < instant(pd.Timestamp(start), series.timezone)]
    else:
        load = load.iloc[: 3 * len(load) // 4]  # The default test is never more than the rest.
    values, wall = load.to_numpy(), to_wall(load.index, series.timezone)
    if not len(values) or not values.std():
        raise InputError(f"{series.name} has no shape.")
    values = (values - values.mean()) / values.std()
    parts = []
    for slot, count in ((24 * wall.day_of_week + wall.hour, 168), (wall.month - 1, 12)):
        counts = np.bincount(slot, minlength=count)
        means = np.bincount(slot, values, count) / counts.clip(1)
        parts.append(means / np.sqrt(np.count_nonzero(counts)))
    return np.concatenate(parts), len(values)


def _typical(group: dict[str, tuple[Floats, int]], count: int, seed: int) -> list[str]:
    """The series nearest to the centres of `count` clusters."""
    names = np.array(list(group), dtype=object)
    if len(names) <= count:
        return list(group)
    shapes, lengths = (np.array(each) for each in zip(*group.values(), strict=True))
    centres = kmeans(shapes, count, iter=3, seed=seed)[0]
    cluster, distance = vq(shapes, centres)
    chosen = []
    for own in (cluster == number for number in np.unique(cluster)):
        long = own & (lengths >= LONG * lengths[own].max())
        chosen.append(names[long][np.argmin(distance[long])])
    return chosen
