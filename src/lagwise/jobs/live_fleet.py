"""The live forecasts of all series: who makes each, and in which order."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial

import pandas as pd

from lagwise.errors import Failure, InputError
from lagwise.forecasting.track_record import TrackRecord
from lagwise.jobs.job_runner import JobRunner, Later, attempt, for_quick_work
from lagwise.jobs.live import LiveForecast, Ready, Request, issue_live
from lagwise.store.ingestion import Ingestion
from lagwise.tracking.registry import NoModelError, Registry

LENDERS = 200
"""Of the series that were not asked for, so many are forecast for a new one to borrow from."""
Made = dict[str, LiveForecast | Failure]
Lenders = dict[str, TrackRecord]


def issue_all(found: Ingestion, request: Request, registry: Registry, runner: JobRunner) -> Made:
    """The series with a model first, since a new one borrows from them."""
    return _Issuing(found, request, registry, runner).run()


def _ready(found: Ingestion, request: Request, registry: Registry) -> Ready:
    return Ready.of(found.read(found.names[0]), found.config, request, registry)


def _work(ready: Ready, _: object) -> LiveForecast | Failure:
    return issue_live(ready)


@dataclass(eq=False)
class _Issuing:
    found: Ingestion
    request: Request
    registry: Registry
    runner: JobRunner

    def run(self) -> Made:
        found = self.found
        made = dict(self._each(found.names))
        if new := [n for n, one in made.items() if getattr(one, "kind", None) is NoModelError]:
            others = dict(self._each(found.others[:LENDERS]))
            borrow = partial(self._borrow, *_lenders(made | others))
            made |= {name: attempt(borrow, name) for name in new}
        return {name: made[name] for name in found.names}

    def _each(self, names: Sequence[str]) -> Iterator[tuple[str, LiveForecast | Failure]]:
        fleet = for_quick_work(self.found.config.fleet, len(names))

        def give(name: str) -> Later[Ready]:
            return Later(self._ready(self.found.of(name)))

        for name, live in self.runner.each(_work, names, partial(attempt, give), fleet, quick=True):
            if isinstance(live, LiveForecast):
                self.registry.outage = self.registry.outage or live.outage
            yield name, live

    def _ready(self, own: Ingestion) -> Callable[[], Ready]:
        request = replace(self.request, last_load=self._last_loads.get(own.names[0]))
        return partial(_ready, own, request, self.registry)

    def _borrow(self, plain: Lenders, shifted: Lenders, name: str) -> LiveForecast | Failure:
        ready = self._ready(self.found.of(name))()
        return issue_live(replace(ready, lenders=plain, shifted_lenders=shifted))

    @cached_property
    def _last_loads(self) -> dict[str, pd.Timestamp]:
        """A tree goes by its middle series, so that one late or early meter does not move it."""
        found: dict[str, pd.Timestamp] = {}
        for tree in self.found.network.trees if self.request.by_hand else ():
            ends = []
            for name in {*tree} & {*self.found.names} - self.found.network.members.keys():
                with suppress(InputError):
                    ends.append(self.found.last_load(name))
            found |= dict.fromkeys(tree, sorted(ends)[len(ends) // 2]) if ends else {}
        return found


def _lenders(made: Made) -> tuple[Lenders, Lenders]:
    """Without and with the shifts of a what-if. A forecast that is in doubt is not passed on."""
    plain, shifted = {}, {}
    for name, live in made.items():
        if isinstance(live, LiveForecast) and live.track:
            own = live.unshifted or live
            if own.track and not own.table["warnings"].iloc[0]:
                plain[name], shifted[name] = own.track, live.track
    return plain, shifted
