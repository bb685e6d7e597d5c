"""The `lagwise` command. Each subcommand imports what it needs when it runs."""

import atexit
import gc
import sys
from typing import Annotated

import typer

import lagwise
from lagwise.cli.adjust_command import adjust
from lagwise.cli.console import prepare_terminal, say, show_error
from lagwise.cli.data_commands import history, init, inspect
from lagwise.cli.forecast_command import forecast
from lagwise.cli.operating_commands import backfill, monitor, prune, retrain, rollback, score
from lagwise.cli.plan_command import plan
from lagwise.cli.status_command import notify, status
from lagwise.cli.training_commands import backtest, compare, demo, train
from lagwise.cli.up_command import up, worker
from lagwise.errors import InputError, LagwiseError

app = typer.Typer(
    help="Turn a file of electricity load into tomorrow's forecast.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

# In the order of --help.
for command in (
    demo, inspect, init, backtest, train, compare, plan, forecast, status, adjust, backfill,
    retrain, monitor, score, history, rollback, prune, notify, up, worker,
):  # fmt: skip
    app.command()(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        say(f"lagwise {lagwise.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


def main() -> None:
    """Exit with 0 when done, 2 for a fault in the input or config, and 1 for anything else."""
    # Most objects are the libraries' modules, which the collector would walk again and again.
    gc.set_threshold(100_000, 20, 100)
    atexit.register(gc.freeze)
    prepare_terminal()
    try:
        app(prog_name="lagwise")
    except (LagwiseError, OSError) as error:
        show_error(str(error))
        sys.exit(2 if isinstance(error, InputError) else 1)
