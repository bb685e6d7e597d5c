"""`lagwise backtest` and `lagwise train`."""

from pathlib import Path
from typing import Any

from lagwise.cli.console import say
from lagwise.cli.options import DATA_FLAGS, METHOD_FLAGS, Out, Project, takes_project
from lagwise.cli.results import show_places, show_training
from lagwise.cli.running import checked_folder, run_flow


@takes_project("files", *DATA_FLAGS, *METHOD_FLAGS)
def backtest(project: Project, out: Out = None) -> None:
    """Test how well the load can be forecast, on days the model has not seen."""
    run_training("backtest", project, out)


@takes_project("files", *DATA_FLAGS, *METHOD_FLAGS)
def train(project: Project, out: Out = None) -> None:
    """Backtest, then fit on all the data and register the model as champion."""
    run_training("train", project, out)
    say("Next: lagwise forecast")


def run_training(flow: str, project: Project, out: Path | None, *, places: bool = True) -> Any:
    def show(result: Any) -> None:
        if result.outcome or result.summary is not None:
            show_training(result)
            if places:
                show_places(result.url, out)

    project.load()  # A fault in the config is told before anything starts.
    return run_flow(
        f"lagwise.flows.training:{flow}", show, project=project, out=checked_folder(out)
    )
