"""Which stored series each one in the sources is, however it is spelt or has been renamed."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from lagwise.errors import counted, some
from lagwise.ingest.words import spelling_of
from lagwise.store.history import HistoryConflictError
from lagwise.store.ingestion import Ingestion
from lagwise.store.names import Names


def identify(found: Ingestion, read: Sequence[str], names: Names) -> tuple[dict[str, str], Names]:
    """The name that each of `read` has in the history, and `names` with the twins that were found.

    Histories that turn out to be one series' are joined. The caller holds the lock.
    """
    history, fleet = found.history, found.config.fleet
    stored = history.names()
    totals = list(fleet.totals) if isinstance(fleet.totals, dict) else []
    alike: dict[str, list[str]] = defaultdict(list)
    for name in dict.fromkeys([*stored, *totals, *names.renamed, *names.renamed.values()]):
        alike[spelling_of(name)].append(name)

    # A source that has two spellings for the same time has two series, and is read as that.
    taken, present, twins = {*read}, dict[str, str](), dict[str, str]()
    for name in read:
        known = alike[spelling_of(name)]
        own = name if name in known else next((n for n in known if n not in taken), name)
        taken.add(own)
        present[name] = names.present(own)
    for name in dict.fromkeys(present.values()):
        others = {*alike[spelling_of(name)]} & {*stored} - taken - {name, *names.renamed}
        twins |= dict.fromkeys(sorted(others), name)

    for old, new in (twins | names.renamed).items():
        if old not in stored:
            continue
        # Two spellings with different load are two series, which is no mistake.
        with suppress(*(HistoryConflictError,) * (old in twins)):
            count, names = history.rename(old, new), names.after({old: new})
            differ = f" Their histories differed in {counted(count, 'value')}; the later stand."
            found.notes.append(f"{old!r} goes on as {new!r}.{differ if count else ''}")
    known = [*stored, *read, *fleet.renamed.values(), *Names.read(history.folder.parent).renamed]
    if strangers := [old for old, new in fleet.renamed.items() if old not in known]:
        found.notes.append(f"fleet.renamed names series that do not exist: {some(strangers)}.")
        kept = {old: new for old, new in names.renamed.items() if old not in strangers}
        names = replace(names, renamed=kept)
    return present, names
