"""What to tell of a weather update that fell short, and when it is too short to go on."""

from collections.abc import Iterator

import pandas as pd

from lagwise.errors import InputError, LagwiseError, counted
from lagwise.ingest.weather.provider import FeedError
from lagwise.store.weather_file import LATEST, OBSERVED
from lagwise.store.weather_update import Update

_MOST_MISSING = 0.1


def forecast_notes(update: Update) -> Iterator[str]:
    """What did not come of the latest forecast and of the archived ones."""
    if error := update.failures.get(LATEST):
        issued = pd.Series(update.earlier)
        last = "There is no earlier one."
        if issued.notna().all():
            last = (
                f"The last version fetched, issued {issued.min():%Y-%m-%d %H:%M} UTC, stands in "
                "as far as it reaches."
            )
        yield f"{_told(update, 'the weather forecast', error)} {last}"
    archived = [error for key, error in update.failures.items() if key not in (LATEST, OBSERVED)]
    if archived:
        yield _told(update, "its archived forecasts", archived[0])
    if update.unsaved:
        yield f"The weather was fetched, but not kept. {update.unsaved}"


def history_notes(update: Update, days: pd.DatetimeIndex, *, archives: bool) -> list[str]:
    """Of the `days` that have load. It raises if none has weather, or a failure left many out."""
    lacking, unanswered = days[:0], days[:0]
    for file in update.files.values():
        counts = file.values_by_day(OBSERVED, update.kinds).reindex(days, fill_value=0)
        own = days[counts.max(axis=1) == 0]
        lacking, unanswered = lacking.union(own), unanswered.union(update.unanswered(file, own))
    if lacking.empty:
        return []
    text = (
        f"There is no weather for {counted(len(lacking), 'day')} of the load, from "
        f"{lacking[0]:%Y-%m-%d} to {lacking[-1]:%Y-%m-%d}."
    )
    if error := update.failures.get(OBSERVED) or update.failures.get(LATEST):
        text = f"{_told(update, 'the past weather', error)} {text}"
    too_many = error and archives and len(unanswered) > _MOST_MISSING * len(days)
    if len(lacking) < len(days) and not too_many:
        return [text] if OBSERVED in update.failures or update.fetched_history else []
    if isinstance(error, InputError):
        raise error
    advice = "What came is kept: run the command again later, or leave out --location."
    if type(error) is FeedError and archives:
        advice = "Check data.feed. If your plan has no archives, set data.feed.archive=false."
    raise LagwiseError(f"{text} {advice}")


def _told(update: Update, what: str, error: LagwiseError) -> str:
    return f"{update.provider.name} did not give {what}: {str(error).rstrip('.')}."
