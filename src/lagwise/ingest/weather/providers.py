"""The weather services by name, and the columns that came from one."""

from dataclasses import replace

import pandas as pd

from lagwise.config.data import DataConfig
from lagwise.config.weather import NO_PROVIDER
from lagwise.errors import InputError, suggest
from lagwise.ingest.weather.open_meteo import OpenMeteo
from lagwise.ingest.weather.provider import Provider
from lagwise.series import LoadSeries

PROVIDERS: dict[str, type[Provider]] = {"open-meteo": OpenMeteo}
_JUST_PASSED = pd.Timedelta(days=2)


def provider_of(config: DataConfig) -> Provider | None:
    """The configured service; None unless the user has asked for weather to be fetched."""
    name = config.feed.provider
    if not config.location or name == NO_PROVIDER:
        return None
    if name not in PROVIDERS:
        hint = suggest(name, [*PROVIDERS, NO_PROVIDER])
        raise InputError(f"data.feed.provider: there is no {name!r}. {hint}")
    return PROVIDERS[name](config.feed)


def label(provider: Provider, kind: str, place: str | None) -> str:
    """The label of a fetched column, which names its service wherever it is shown."""
    return f"{kind}{f' at {place}' if place else ''} ({provider.name})"


def fetched_columns(series: LoadSeries) -> dict[str, type[Provider]]:
    """The columns that came from a service, and which."""
    return {
        column: provider
        for column in series.covariates
        for provider in PROVIDERS.values()
        if series.label(column).endswith(f" ({provider.name})")
    }


def source_of(series: LoadSeries) -> type[Provider] | None:
    """The service to credit where the series' weather is shown."""
    return next(iter(fetched_columns(series).values()), None)


def credit(provider: Provider | type[Provider]) -> str:
    """The attribution that the service's licence asks for."""
    return (
        f"Weather data by {provider.name} ({provider.link}), under {provider.licence}, "
        "brought to the load's step."
    )


def with_newest_weather(series: LoadSeries, at: pd.Timestamp, now: pd.Timestamp) -> LoadSeries:
    """Give a forecast made by hand the fetched weather as it stands, unless `at` lies far back.

    At noon, the forecast after last midnight's load would else lean on weather that is two days
    old, or in a new project without archives on none.
    """
    rows, columns = series.vintages, list(fetched_columns(series))
    if rows is None or not columns or not now - _JUST_PASSED <= at < now:
        return series
    newest = series.frame.loc[at:, columns].dropna(how="all").reset_index()
    # What the service has not renewed keeps its age.
    issued = rows.dropna(subset=columns, how="all").groupby("time")["issued"].max()
    newest = newest[issued.reindex(newest["time"]).array > at].assign(issued=at)
    rows = pd.concat([rows, newest]).groupby(["issued", "time"], as_index=False).last()
    return replace(series, vintages=rows)
