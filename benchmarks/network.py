"""What totals and borrowing give on the zones of GEFCom2012. Rewrites docs/many-series.md.

    python benchmarks/network.py DATA

Each zone has the default recipe without its search, and the weather station that fitted it in 2004.
"""

import argparse
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import gefcom
from lagwise.clock.grid import Span
from lagwise.config import load_config
from lagwise.config.project import Config
from lagwise.forecasting.cold_start import borrowed
from lagwise.forecasting.history import BaseForecast
from lagwise.forecasting.reconciliation import MINT, reconcile
from lagwise.pipeline.chain import run_chain
from lagwise.series import LoadSeries
from lagwise.series.hierarchy import Hierarchy, add_up
from page import rewrite, table

PAGE = Path(__file__).parents[1] / "docs" / "many-series.md"
YEARS = (2005, 2006, 2007)
"""Each test runs from July to June. The way to reconcile was chosen on all but the last."""
TWINS = ("2", "3", "6", "7")
"""Nearly multiples of each other, so none of them lends to another."""
EVERY = 11
"""Days between two forecasts of a zone that is treated as new; so it meets every weekday."""


def zones_of(folder: Path, year: int) -> dict[str, LoadSeries]:
    zones, stations = gefcom.read(folder)
    frames = {
        name: pd.DataFrame(
            {"load": load, "temperature": stations[gefcom.station_of(load, stations)]}
        )
        for name, load in zones.items()
    }
    hour, days = Span.parse("1h"), slice(f"{year - 2}-07-01", f"{year + 1}-06-29")
    return {name: LoadSeries(name, one.loc[days], "UTC", hour) for name, one in frames.items()}


def backtest(series: LoadSeries, config: Config) -> BaseForecast:
    evaluation = run_chain(series, config).evaluation
    return BaseForecast(evaluation.details, evaluation.track)


def mae(table: pd.DataFrame, forecast: pd.Series | None = None) -> float:
    return float(
        (table["actual"] - (table["forecast"] if forecast is None else forecast)).abs().mean()
    )


def totals(own: dict[str, BaseForecast], network: Hierarchy) -> dict[str, str]:
    result, zones = reconcile(own, network), network.members["total"]
    total = result.tables["total"]
    summed, after = (
        sum(tables[name]["forecast"] for name in zones)
        for tables in ({name: own[name].table for name in zones}, result.tables)
    )
    change = np.mean([mae(result.tables[name]) / mae(own[name].table) - 1 for name in zones])
    known = total.dropna(subset="actual")
    held = known["actual"].between(known["q05"], known["q95"]).mean()
    return {
        "MAE of the total's own model, kW": f"{mae(own['total'].table):,.0f}",
        "MAE of the sum of the zones' own models, kW": f"{mae(total, summed):,.0f}",
        "MAE of the reconciled total, kW": f"{mae(total):,.0f}",
        "mean change of the zones' MAE": f"{change:+.2%}",
        "held by the total's 90% interval": f"{held:.1%}",
        "most between the total and its zones' sum, kW": (
            f"{(total['forecast'] - after).abs().max():.1g}"
        ),
        "forecasts reconciled by MinT": f"{result.methods.count(MINT)} of {len(result.methods)}",
    }


def new_series(
    zones: dict[str, LoadSeries], own: dict[str, BaseForecast], config: Config
) -> Iterator[list[str]]:
    for days in (7, 28):
        ratios = np.array(
            [_over_last_week(one, days, zones, own, config) for one in zones.values()]
        )
        yield [f"{days} days", *(f"{1 - f(ratios):.0%}" for f in (np.mean, np.median, np.max))]


def _over_last_week(
    series: LoadSeries,
    days: int,
    zones: dict[str, LoadSeries],
    own: dict[str, BaseForecast],
    config: Config,
) -> float:
    """Its MAE over that of last week's load, if it had only ever `days` of history."""
    barred, errors = TWINS if series.name in TWINS else (series.name,), []
    load, day = series.frame["load"], pd.Timedelta(days=1)
    for number, at in list(enumerate(own[series.name].table["issued"].unique()))[::EVERY]:
        young = LoadSeries(
            series.name, series.frame[["load"]][at - days * day :], "UTC", series.step
        )
        tracks = {name: own[name].track for name in zones if name not in barred}
        made = borrowed(young, at, config, {k: v.until(number) for k, v in tracks.items() if v})
        assert made
        times = pd.DatetimeIndex(made.table["time"])
        forecasts = made.table["forecast"].to_numpy(), load[times - 7 * day].to_numpy()
        errors.append(np.abs(np.array(forecasts) - load[times].to_numpy()).mean(axis=1))
    ours, naive = np.nansum(errors, axis=0)
    return float(ours / naive)


def tested(
    zones: dict[str, LoadSeries], config: Config
) -> tuple[dict[str, BaseForecast], Hierarchy]:
    network = Hierarchy.of({"total": list(zones)})
    ends = {name: one.frame.index[-1] for name, one in zones.items()}
    sums, parts = add_up(network, zones.__getitem__, ends, ())
    with tempfile.TemporaryDirectory() as home:
        os.environ["LAGWISE_HOME"] = home
        own = {
            k: backtest(v, config) for k, v in (zones | {"total": sums["total"].series()}).items()
        }
    return own, Hierarchy(network.members, parts)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    folder, years = parser.parse_args().data, {}
    for year in YEARS:
        settings = {"calendar.country": "US", "search": "none", "fleet.lean": True}
        test = {"backtest.test_start": f"{year}-07-01", "backtest.test_end": f"{year + 1}-06-29"}
        zones, config = zones_of(folder, year), load_config(None, settings | test)
        own, network = tested(zones, config)
        years[f"{year} to {year + 1}"] = totals(own, network)
    header = ["history", "mean zone", "median zone", "worst zone"]
    for name, block in {
        "totals": table(["July to June", *years], pd.DataFrame(years).reset_index().to_numpy()),
        "new": table(header, list(new_series(zones, own, config))),
    }.items():
        print(block)
        rewrite(name, block, page=PAGE)


if __name__ == "__main__":
    main()
