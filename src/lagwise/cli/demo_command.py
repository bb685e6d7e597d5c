"""`lagwise demo`."""

from importlib import resources
from typing import TYPE_CHECKING

from lagwise.cli.console import heading, say, show_table
from lagwise.cli.options import Out, Project, takes_project
from lagwise.cli.train_command import run_training

if TYPE_CHECKING:
    import pandas as pd


SETTINGS = {
    "data.timezone": "Australia/Melbourne",
    "data.temperature": "temperature",
    "calendar.country": "AU-VIC",
}
ROWS = 12


@takes_project(default_config=None)
def demo(project: Project, out: Out = None) -> None:
    """Run the whole chain on a bundled year of load from Victoria, Australia."""
    from lagwise.store import services
    from lagwise.store.projects import DEMO

    sample = str(resources.files("lagwise.data") / "victoria.csv")
    settings = {"name": DEMO, "data.sources": [sample], **SETTINGS, **project.settings}
    say("Training on a year of half-hourly load in Victoria, Australia, in gigawatts.")
    sampled = project.model_copy(update={"settings": settings})
    results = run_training("train", sampled, out, places=False)

    from lagwise.tracking.registry import Registry

    found = results.ingestion
    champion = Registry(found.config.name).load(found.names[0]).model
    _show_forecast(champion.forecast(found.read(found.names[0])))

    heading("Dashboards")
    say("  Start both with `lagwise up`, then open")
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
