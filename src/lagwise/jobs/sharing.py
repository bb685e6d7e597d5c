"""Designs for many series from searches for a few typical ones."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial

import numpy as np
import pandas as pd
from scipy.cluster.vq import kmeans, vq

from lagwise.arrays import Floats
from lagwise.clock.grid import instant, to_wall
from lagwise.config.project import Config
from lagwise.errors import Failure, InputError
from lagwise.evaluation.timeline import Period
from lagwise.forecasting.design import Design
from lagwise.jobs.job_runner import JobRunner
from lagwise.jobs.series import SeriesJob, cache_for
from lagwise.pipeline.chain import choose_design
from lagwise.pipeline.selection import Shared
from lagwise.pipeline.stage_runner import StageRunner
from lagwise.series import LOAD, LoadSeries
from lagwise.store.cache import StageCache
from lagwise.store.ingestion import Ingestion

LONG = 0.8
"""A typical series has at least this share of the longest history in its cluster."""


def shared_designs(
    found: Ingestion,
    names: Sequence[str],
    config_for: Callable[[LoadSeries], Config],
    period: Period,
    runner: JobRunner,
) -> dict[str, Shared]:
    """For each of `names` that needs no search. The typical ones find theirs in the cache.

    A total is unlike its members, so it shares only with other totals.
    """
    fleet, totals = found.config.fleet, found.network.members
    if not fleet.designs or len(names) <= fleet.designs:
        return {}
    groups: dict[object, dict[str, tuple[Floats, int]]] = defaultdict(dict)
    profiles = runner.spread_over(found, names, partial(_profile, config_for), "shapes")
    for name, profile in profiles.items():
        if profile:
            groups[profile[0], name in totals][name] = profile[1]
    typical = {
        kind: _typical(own, fleet.designs, found.config.seed) for kind, own in groups.items()
    }

    def prepare(name: str) -> SeriesJob:
        config = config_for(series := found.read(name))
        return SeriesJob(series, config.for_workers(), cache_for(series, config))

    designs, searched = {}, [name for own in typical.values() for name in own]
    for name, result in runner.each(partial(_search, period), searched, prepare, fleet, "designs"):
        if not isinstance(result, Failure):
            designs[name] = Shared(result[0], name)
            result[1].unload()
    shared: dict[str, Shared] = {}
    for key, own in groups.items():
        if lenders := [name for name in typical[key] if name in designs]:
            shapes = [np.array([own[name][0] for name in each]) for each in (own, lenders)]
            nearest = zip(own, vq(*shapes)[0], strict=True)
            shared |= {name: designs[lenders[at]] for name, at in nearest if name not in designs}
    return shared


def _search(period: Period, job: SeriesJob, runner: StageRunner) -> tuple[Design, StageCache]:
    return choose_design(job.series, job.config, runner, job.cache, period)[2].design, job.cache


def _profile(
    config_for: Callable[[LoadSeries], Config], found: Ingestion
) -> tuple[object, tuple[Floats, int]] | None:
    """What a series must have in common with another to share its design, and its `_shape`."""
    with suppress(InputError):  # It fails alone, when its turn comes.
        series = found.read(found.names[0])
        kind = series.step, series.timezone, tuple(series.frame), bool(series.location)
        return kind, _shape(series, config_for(series))
    return None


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
