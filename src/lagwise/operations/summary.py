"""What a job did for each series, as a table for the terminal and the dashboards."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd

from lagwise.operations.fallbacks import cause_of
from lagwise.report.words import number, percent

SCORE_HEADER = ["MAPE", "MAE", "tracking signal", "in 90% interval"]


@dataclass(eq=False, repr=False)
class Summary:
    header: list[str]
    """It begins with the series, and a word for what happened to it."""
    rows: list[list[str]] = field(default_factory=list)
    failures: dict[str, Exception] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    url: str | None = None
    """Of the MLflow run."""

    def add(self, *cells: str) -> None:
        self.rows.append(list(cells))

    @property
    def table(self) -> tuple[list[str], list[list[str]]]:
        blank = [""] * (len(self.header) - 2)
        return self.header, [*([name, "failed", *blank] for name in self.failures), *self.rows]

    @property
    def frame(self) -> pd.DataFrame:
        """The table, with why each series failed."""
        frame = pd.DataFrame(self.table[1], columns=self.header)
        causes = {name: cause_of(error) for name, error in self.failures.items()}
        return frame.assign(error=frame["series"].map(causes))

    def count(self, word: str) -> int:
        return sum(word in row[1] for row in self.rows)


def score_cells(scores: Mapping[str, float]) -> list[str]:
    return [
        percent(scores.get("mape")),
        number(scores.get("mae"), 4),
        number(scores.get("tracking_signal"), 2, signed=True),
        percent(scores.get("coverage_90"), 0),
    ]
