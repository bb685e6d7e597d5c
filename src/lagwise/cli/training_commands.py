"""`lagwise backtest`, `train`, `compare`, `plan` and `demo`."""

from pathlib import Path

from lagwise.cli.console import heading, say
from lagwise.cli.options import Out, Project, option, takes_project
from lagwise.cli.running import flow_result, show_places
from lagwise.errors import InputError


@takes_project("data", "method", each="load")
def backtest(project: Project, out: Out = None) -> None:
    """Test how well the load can be forecast, on days the model has not seen."""
    _run_training("backtest", project, out)


@takes_project("data", "method", each="load")
def train(project: Project, out: Out = None) -> None:
    """Backtest, then fit on all the data and register the model as champion."""
    _run_training("train", project, out)
    say("Next: lagwise forecast")


def _run_training(flow: str, project: Project, out: Path | None, *, places: bool = True) -> str:
    """Return the address of the MLflow run."""
    project.load()  # A fault in the config is told before anything starts.
    with flow_result(f"training:{flow}", project=project, out=out) as result:
        from lagwise.cli.training_summary import show_training

        if result.outcome or result.summary is not None:
            show_training(result)
            if places:
                show_places(result.url, out and out / "report.html")
    return str(result.url)


@takes_project("data", "method", "product")
def compare(
    project: Project,
    recipes: list[str] | None = option("A,B,C", "Recipes by name or path, and models by name."),
    vary: str | None = option("STAGE", "select, search, select=lasso,gmdh or any KEY=A,B."),
    out: Out = None,
) -> None:
    """Rank recipes and models on the same test days."""
    from lagwise.jobs.entries import plan_entries

    names = [name for given in recipes or () for name in given.split(",")]
    plan_entries(project, names, vary)  # A misspelt name is told before anything starts.
    entries = {"recipes": names, "vary": vary}
    with flow_result("comparison:compare", project=project, out=out, **entries) as result:
        from lagwise.cli.training_summary import show_comparison

        show_comparison(result)
        show_places(result.url, out and out / "report.html")


@takes_project("data", "train_start", "test_start", "test_end")
def plan(
    project: Project,
    months: int | None = option("N", "Whole months to plan, up to 120; by default 12."),
    growth: float | None = option("PERCENT", "A year, in place of the load's trend."),
    warming: float | None = option("DEGREES", "Add it to past years' temperature."),
    new_load: list[str] | None = option("DATE=LOAD", "Add steady load from a day on. Repeatable."),
    out: Out = None,
) -> None:
    """Plan peaks and energy for a month to ten years, with no weather forecast."""
    from lagwise.cli.training_summary import show_plans
    from lagwise.jobs.plan import PAGE, plan_settings

    added = {day: load for day, _, load in (text.partition("=") for text in new_load or ())}
    if not all(added.values()) or len(added) < len(new_load or ()):
        raise InputError("--new-load: give each day once, with its load, as in 2027-03-01=40.")
    given = plan_settings(months=months, growth=growth, warming=warming, new_load=added or None)
    project = project.model_copy(update={"settings": project.settings | given})
    project.load()  # A fault in the config is told before anything starts.
    with flow_result("plan:plan", project=project, out=out) as plans:
        if plans.first:
            show_plans(plans)
            show_places(plans.url, out and out / PAGE)


@takes_project(default_config=None)
def demo(project: Project, out: Out = None) -> None:
    """Set up a working project on sample load from Victoria, Australia, moved to the present."""
    from lagwise.jobs.demo import Demo
    from lagwise.store import services

    sample = Demo.of(project)
    say("Training on half-hourly load in Victoria, Australia, in gigawatts.")
    with sample.training():
        url = _run_training("train", sample.project, out, places=False)
    if sample.issues:
        say()
        say(f"Issuing the forecasts of the last {len(sample.issues)} days, each as it was due ...")
    from lagwise.cli.forecast_summary import show_key_figures  # It would delay the training.

    first, *_ = sample.operate().pages.views.values()
    show_key_figures(first, "Next forecast, for ")

    heading("Next")
    say("  lagwise status   how the last days went")
    say("  lagwise up       the daily schedule, and both dashboards:")
    say(f"  MLflow   {url}")
    say(f"  Prefect  {services.prefect_dashboard()}")
    if out:
        say(f"  The report needs neither: {out / 'report.html'}")
    heading("With your own data")
    say("  lagwise train FILE --timezone ZONE --country CODE --temperature COLUMN")
    say("  lagwise forecast")
