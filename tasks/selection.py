"""Selecting the weather station and the inputs."""

from lagwise.pipeline.problem import Problem
from lagwise.pipeline.selection import Selection, select_inputs
from lagwise.store.cache import Memo
from lagwise.tasks.stage import log_notes, logger, progress, stage


@stage
def select(problem: Problem, memo: Memo) -> Selection:
    report = progress("select")
    selection = memo.reuse("select", lambda: select_inputs(problem, progress=report))
    logger().info("Selected %d inputs, with the lags %s.", len(selection.inputs), selection.lags)
    log_notes(selection.notes)
    return selection
