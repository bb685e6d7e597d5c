"""Backtesting a design."""

from lagwise.forecasting.design import Design
from lagwise.pipeline import backtest
from lagwise.pipeline.problem import Problem
from lagwise.store.cache import Memo
from lagwise.tasks.stage import log_notes, logger, progress, stage


@stage
def evaluate(problem: Problem, design: Design, memo: Memo) -> backtest.Evaluation:
    report = progress("calibrate")
    evaluation = memo.reuse("evaluate", lambda: backtest.evaluate(problem, design, progress=report))
    logger().info("MAE %s, MAPE %s.", evaluation.metrics["mae"], evaluation.metrics["mape"])
    log_notes(evaluation.notes)
    return evaluation
