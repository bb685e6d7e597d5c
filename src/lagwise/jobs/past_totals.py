"""Reconciling the forecasts of a backtest or a backfill, once all of a tree's are made."""

from collections.abc import Collection, Mapping

from lagwise.config.project import Config
from lagwise.evaluation.drift import with_actuals
from lagwise.forecasting.network.borrowing import borrowed_then
from lagwise.forecasting.network.reconciling import Reconciled, reconcile
from lagwise.forecasting.track_record import Own
from lagwise.store.ingestion import Ingestion


def reconciled(
    own: Mapping[str, Own], new: Collection[str], found: Ingestion, config: Config
) -> Reconciled:
    """Those of the `new` series that totals need borrow from `own`, as they would have."""
    every = dict(own)
    for name in (name for name in new if name in found.network):
        series = found.read(name)
        if (table := borrowed_then(series, config, own)) is not None:
            utc = table.assign(time=table["time"].dt.tz_convert("UTC"))
            every[name] = Own(with_actuals(utc, series, config), None)
    return reconcile(every, found.network)
