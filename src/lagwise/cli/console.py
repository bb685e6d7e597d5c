"""The terminal. Markup is off, so a user's `[kW]` prints as it stands."""

import io
import logging
import sys
from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

out = Console(markup=False, highlight=False, emoji=False)
err = Console(markup=False, highlight=False, emoji=False, stderr=True)
_GAP = 3
_PLAIN = str.maketrans("−–“”×·²●○│─┌┐└┘", '--""x-2*o|-++++')
"""For a terminal without Unicode, where a minus sign must not turn into a question mark."""


class _Warnings(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        err.print(_labelled("Warning: ", "yellow", record.getMessage()), soft_wrap=True)


_WARNINGS = _Warnings(logging.WARNING)


def prepare_terminal() -> None:
    """Show the library's warnings, and let no name stop the output for its encoding."""
    logging.getLogger("lagwise").addHandler(_WARNINGS)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")


def show_error(message: str) -> None:
    err.print(_labelled("Error: ", "bold red", message), soft_wrap=True)


def _labelled(label: str, style: str, text: str) -> Text:
    return Text.assemble((label, style), printable(text))


def say(text: str = "", *, style: str | None = None) -> None:
    """Print a line unbroken, so that a path or an address in it can be copied."""
    out.print(Text(printable(text), style or ""), soft_wrap=True)


def heading(text: str) -> None:
    out.print()
    say(text, style="bold")


def show_facts(title: str, facts: Iterable[tuple[str, str]]) -> None:
    """Print a heading, and under it each topic beside its text."""
    heading(title)
    facts = list(facts)
    width = max((len(topic) for topic, _ in facts), default=0)
    for topic, text in facts:
        say(f"  {topic:<{width}}  {text}")


def show_notes(notes: Iterable[str]) -> None:
    for note in notes:
        out.print(_labelled("Note: ", "yellow", note), soft_wrap=True)


def show_table(header: Sequence[str], rows: Iterable[Sequence[str]], *, left: int = 1) -> None:
    """Print a table whose first `left` columns are text, and the others numbers.

    Where the terminal is too narrow even for its words, each row becomes a line of text.
    """
    rows = list(rows)
    columns = (" ".join(column).split() for column in zip(header, *rows, strict=False))
    if sum(max(map(len, words), default=0) + _GAP for words in columns) - 1 > out.width:
        for first, *cells in rows:
            named = zip(header[1:], cells, strict=False)
            say(f"{first}: " + "; ".join(f"{name} {cell}" for name, cell in named if cell))
        return
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, header_style="dim")
    for number, name in enumerate(header):
        justify = "left" if number < left else "right"
        table.add_column(Text(printable(name)), justify=justify, overflow="fold")  # type: ignore[arg-type]
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    out.print(table)


def printable(text: str) -> str:
    """`text` without the control characters that would steer the terminal."""
    text = text.translate(_PLAIN) if out.options.ascii_only else text
    return "".join(
        "?" if (c < " " and c not in "\n\t") or "\x7f" <= c <= "\x9f" else c for c in text
    )
