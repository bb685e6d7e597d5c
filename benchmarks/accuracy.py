"""Score Lagwise and its peers on the day-ahead benchmark's four calm series."""

from dataclasses import replace

import command
from scoreboard import ERRORS, LAGWISE, Board, Row, table
from suite import CALM, OPERATOR

ROWS = (*ERRORS, Row("pinball", "Pinball loss of its five quantiles, MW", ".1f", averaged=False))
OPERATOR_ROWS = (
    Row("rival", "The operator's forecast"),
    replace(LAGWISE, label=f"{LAGWISE.label}, given that forecast with `--known`"),
    Row("ratio", "Lagwise ÷ operator", ".3f"),
)


def blocks(board: Board) -> dict[str, str]:
    calm = table("MAPE, %", CALM, ROWS, board, mean=True)
    operator = table("MAPE, %", {"operator": OPERATOR}, OPERATOR_ROWS, board)
    return {"accuracy": f"{calm}\n\n{operator}"}


if __name__ == "__main__":
    command.main(__doc__, CALM | {"operator": OPERATOR}, blocks)
