"""The blocks of docs/accuracy.md that the benchmarks write."""

from collections.abc import Sequence
from pathlib import Path

from lagwise.atomic import write_file

PAGE = Path(__file__).parents[1] / "docs" / "accuracy.md"


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """A Markdown table of a label and figures, which are aligned to the right."""
    rule = ["---", *["---:"] * (len(header) - 1)]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in (header, rule, *rows))


def rewrite(name: str, block: str, *, page: Path = PAGE) -> None:
    """Put `block` between the markers `<!-- name:start -->` and `<!-- name:end -->`."""
    start, end = f"<!-- {name}:start -->", f"<!-- {name}:end -->"
    before, _, rest = page.read_text(encoding="utf-8").partition(start)
    _, found, after = rest.partition(end)
    if not found:
        raise SystemExit(f"{page} lacks the markers {start} and {end}, so it was left as it is.")
    write_file(page, f"{before}{start}\n\n{block}\n\n{end}{after}")
