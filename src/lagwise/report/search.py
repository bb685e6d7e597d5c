"""What a search adopted, and why, in words."""

from typing import TYPE_CHECKING, Any

from lagwise.report import words
from lagwise.report.tables import Table

if TYPE_CHECKING:
    from lagwise.pipeline.tuning import Tuning


def search_verdict(tuning: "Tuning") -> str:
    """One sentence; empty unless one search chose for all days."""
    if not tuning.decisions:
        return ""
    if not (parts := [one.part for one in tuning.decisions if one.adopted]):
        return "The search found no gain that stands clear of chance, so it changed nothing."
    said, gain = f"The search set {words.listing(parts)}.", tuning.gain
    if not gain:
        return said
    if gain < 0:
        return f"{said} The history shows it, though the folds' error rises by {-gain:.1f}%."
    return f"{said} The validation error is {gain:.1f}% below that of the config's values."


def decisions_table(tuning: "Tuning") -> Table:
    return Table.of(
        {
            "Part": words.capital(one.part),
            "Proposed": ", ".join(_in_words(*each) for each in one.proposed.items()),
            "Adopted": f"{'Yes' if one.adopted else 'No'}: {one.why}",
            "Gain": words.percent(one.gain, 1),
        }
        for one in tuning.decisions
    )


def _in_words(name: str, value: Any) -> str:
    shown = words.setting(value)
    return {
        "offset": f"offset {shown} h",
        "smoothing": f"mean over {shown} h",
        "transform": shown,
        "member": "keep it" if value else "leave it out",
    }.get(name.partition(":")[0], f"{name} = {shown}")
