"""The weather services by name. A new one is a file beside this, and a line here."""

from lagwise.config.data import DataConfig
from lagwise.config.weather import NO_PROVIDER
from lagwise.errors import InputError, suggest
from lagwise.ingest.weather.open_meteo import OpenMeteo
from lagwise.ingest.weather.provider import Provider
from lagwise.series import LoadSeries

PROVIDERS: dict[str, type[Provider]] = {"open-meteo": OpenMeteo}


def provider_of(config: DataConfig) -> Provider | None:
    """None unless the user has asked for weather to be fetched."""
    name = config.feed.provider
    if not config.location or name == NO_PROVIDER:
        return None
    if name not in PROVIDERS:
        hint = suggest(name, [*PROVIDERS, NO_PROVIDER])
        raise InputError(f"data.feed.provider: there is no {name!r}. {hint}")
    return PROVIDERS[name](config.feed)


def label(provider: Provider, kind: str, place: str | None) -> str:
    """It names the source wherever the column is shown."""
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
    return (
        f"Weather data by {provider.name} ({provider.link}), under {provider.licence}, "
        "brought to the load's step."
    )
