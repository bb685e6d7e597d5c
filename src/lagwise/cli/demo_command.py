"""`lagwise demo`."""

from typing import TYPE_CHECKING

from lagwise.cli.console import heading, say, show_table
from lagwise.cli.options import Out, Project, takes_project
from lagwise.cli.train_command import run_training

if TYPE_CHECKING:
    import pandas as pd

ROWS = 12


@takes_project(default_config=None)
def demo(project: Project, out: Out = None) -> None:
    """Set up a working project on sample load from Victoria, Australia, moved to the present."""
    from lagwise.jobs.demo import Demo
    from lagwise.store import services

    sample = Demo.of(project)
    say("Training on half-hourly load in Victoria, Australia, in gigawatts.")
    with sample.training():
        results = run_training("train", sample.project, out, places=False)
    if sample.issues:
        say()
        say(f"Issuing the forecasts of the last {len(sample.issues)} days, each as it was due ...")
    _show_forecast(sample.operate())

    heading("Next")
    say("  lagwise status   how the last days went")
    say("  lagwise up       the daily schedule, and both dashboards:")
    say(f"  MLflow   {results.url}")
    say(f"  Prefect  {services.prefect_dashboard()}")
    if out:
        say(f"  The report needs neither: {out / 'report.html'}")
    heading("With your own data")
    say("  lagwise train FILE --timezone ZONE --country CODE --temperature COLUMN")
    say("  lagwise forecast")


def _show_forecast(table: "pd.DataFrame") -> None:
    heading(f"Next forecast, for {table['time'].iloc[0]:%A %Y-%m-%d}")
    rows = [
        [f"{row.time:%H:%M}", f"{row.forecast:.3f}", f"{row.q05:.3f} to {row.q95:.3f}"]
        for row in table.iloc[:: max(1, len(table) // ROWS)].itertuples()
    ]
    show_table(["time", "load", "90% interval"], rows)
    peak = table.loc[table["forecast"].idxmax()]
    say(
        f"  Of its {len(table)} values, the peak is {peak['forecast']:.3f} at {peak['time']:%H:%M}."
    )
