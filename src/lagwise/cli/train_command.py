"""`lagwise backtest` and `lagwise train`."""

from pathlib import Path
from typing import TYPE_CHECKING

from lagwise.cli.console import say
from lagwise.cli.options import DATA_FLAGS, METHOD_FLAGS, Out, takes_project
from lagwise.cli.running import checked_folder, flow_session
from lagwise.errors import LagwiseError

if TYPE_CHECKING:
    from lagwise.flows.training import Results
    from lagwise.store.projects import Project


@takes_project("files", *DATA_FLAGS, *METHOD_FLAGS)
def backtest(project: "Project", out: Out = None) -> None:
    """Test how well the load can be forecast, on days the model has not seen."""
    from lagwise.cli.results import show_places

    show_places(run_flow("backtest", project, out).url, out)


@takes_project("files", *DATA_FLAGS, *METHOD_FLAGS)
def train(project: "Project", out: Out = None) -> None:
    """Backtest, then fit on all the data and register the model as champion."""
    from lagwise.cli.results import show_places

    show_places(run_flow("train", project, out).url, out)
    say("Next: lagwise forecast")


def run_flow(name: str, project: "Project", out: Path | None) -> "Results":
    """Run one of the two flows and print its results, also if some of its series failed."""
    project.load()  # A fault in the config is told before anything starts.
    folder = checked_folder(out)
    try:
        with flow_session("lagwise.flows.training"):
            from lagwise.cli.results import show_places, show_results
            from lagwise.flows import training

            results: Results = getattr(training, name)(project, folder)
    except LagwiseError as error:
        partial = getattr(error, "results", None)
        if partial and partial.summary is not None:
            show_results(partial)
            show_places(partial.url, out)
        raise
    show_results(results)
    return results
