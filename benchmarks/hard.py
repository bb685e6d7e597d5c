"""Score Lagwise and its peers on the hard tasks: a pandemic, substations, and a week ahead."""

from dataclasses import replace

import command
import page
from scoreboard import ERRORS, LAGWISE, Board, cell, table
from scoring import NAIVE
from suite import DAY_AHEAD, HARD, NO_HOLIDAYS, SUBSTATIONS, WEEK_AHEAD

PUBLISHED = {
    "TabPFN-TS-3": (0.771, 0.614, 0.517, 0.426),
    "Chronos-2": (0.812, 0.649, 0.539, 0.430),
    "TiRex-2": (1.109, 0.896, 0.469, 0.368),
}
"""MASE and SQL on gfc12, then on gfc14, as fev-bench lists them (Shchur et al. 2025)."""


def week_ahead_table(board: Board) -> str:
    rows = [[f"{name}, as published", *map("{:.3f}".format, v)] for name, v in PUBLISHED.items()]
    for tasks, remark in ((WEEK_AHEAD, ""), (NO_HOLIDAYS, ", no holidays")):
        columns = [board.get(name, {}) for name in tasks]
        for row in ERRORS:
            ours = row == LAGWISE
            # Holidays change nothing for the naive forecasts.
            repeated = remark and row.key in NAIVE
            shown = not (row.style or repeated) and any(row.key in each for each in columns)
            if ours or shown:
                pairs = [(each.get(row.key), each.get("sql") if ours else None) for each in columns]
                rows.append([row.label + remark, *(cell(v, ".3f") for pair in pairs for v in pair)])
    header = [f"{name} {measure}" for name in WEEK_AHEAD for measure in ("MASE", "SQL")]
    return page.table(["", *header], rows)


def blocks(board: Board) -> dict[str, str]:
    titled = {name: replace(t, title=f"{t.title}, {t.measure}") for name, t in DAY_AHEAD.items()}
    return {
        "hard": table("", titled, ERRORS, board),
        "substations": table("MAE", SUBSTATIONS, ERRORS, board, mean=True),
        "week-ahead": week_ahead_table(board),
    }


if __name__ == "__main__":
    command.main(__doc__, HARD | NO_HOLIDAYS, blocks)
