"""What a user is told of an ingest."""

from collections.abc import Collection, Iterator

from lagwise.errors import counted, some
from lagwise.ingest.reading import Reading
from lagwise.store.ingestion import Ingestion
from lagwise.store.ledger import Entry


def of_reading(reading: Reading) -> Iterator[str]:
    yield from reading.warnings
    if unused := {kind: names[0] for kind, names in reading.unused_weather.items()}:
        flags = " ".join(f"--{kind} {name!r}" for kind, name in unused.items())
        state = "is not used. To use it" if len(unused) == 1 else "are not used. To use them"
        yield f"{some([*unused.values()])} {state}, add {flags}."


def of_changes(found: Ingestion) -> Iterator[str]:
    """What the ingest did beyond adding load."""
    added = {n: one for n, one in found.added.items() if n not in found.network.members}
    draft, zone = found.history.draft, found.config.data.timezone or "UTC"
    ingests = {name: one.ingest for name, one in added.items() if one.ingest}
    if ingests and (entry := Entry(ingests, zone)).revision:
        kept = "That holds for this run only." if draft else "`lagwise history` can undo that."
        yield f"{entry.first.source} {entry.revision}. {kept}"
    if spared := sum(one.spared for one in added.values()):
        yield (
            f"The sources leave {counted(spared, 'stored value')} of load empty, but end earlier "
            "than they have, as if cut short. Nothing was withdrawn."
        )
    if draft and (anew := [name for name, one in added.items() if one.anew]):
        yield (
            f"The project {found.config.name!r} holds other data under the name {some(anew)}. It "
            "stays as it is, and this run uses the files alone."
        )


def of_names(found: Ingestion, before: Collection[str], absent: Collection[str]) -> Iterator[str]:
    """`before` are the series that had a history, and `absent` those that were expected in vain."""
    config, totals = found.config, found.network.members
    known = {*before, *found.added, *found.failed, *totals}
    factors = [n for one in config.clean.factors.values() if isinstance(one, dict) for n in one]
    for key, named in (("fleet.retired", config.fleet.retired), ("clean.factors", factors)):
        if strangers := [name for name in named if name not in known]:
            yield f"{key} names series that do not exist: {some(strangers)}."
    new = [name for name in found.added if name not in before and name not in totals]
    if new and absent and not found.history.draft:
        yield (
            f"New in the sources: {some(new)}. No longer in them: {some(sorted(absent))}. If a "
            "series has only changed its name, set fleet.renamed: {OLD: NEW}."
        )
