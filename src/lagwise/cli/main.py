"""The `lagwise` command. Each subcommand imports what it needs when it runs."""

import atexit
import gc
import sys

import typer

import lagwise
from lagwise.cli import data_commands as data
from lagwise.cli import operating_commands as daily
from lagwise.cli.console import prepare_terminal, say, show_error
from lagwise.cli.forecast_commands import adjust, forecast
from lagwise.cli.options import switch
from lagwise.cli.training_commands import backtest, compare, demo, plan, train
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
    demo, data.inspect, data.init, backtest, train, compare, plan, forecast, daily.status, adjust,
    daily.backfill, daily.retrain, daily.monitor, daily.score, data.history, daily.rollback,
    daily.prune, daily.notify, up, worker,
):  # fmt: skip
    app.command()(command)


@app.callback(invoke_without_command=True)
def _options(version: bool = switch("--version", "Show the version.")) -> None:
    if version:
        say(f"lagwise {lagwise.__version__}")
        raise typer.Exit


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
