"""The public Python names: `series` needs no workspace, and `projects` operates one."""

from lagwise.api.series import Run, backtest, train

__all__ = ["Run", "backtest", "train"]
