"""`lagwise up` and `lagwise worker`."""

import os
import signal
from collections.abc import Collection
from contextlib import suppress

from lagwise.cli.console import heading, say, show_notes, show_table
from lagwise.cli.options import Project, option, takes_project
from lagwise.errors import InputError

LOOPBACK = ("127.0.0.1", "localhost", "::1")
STOP_SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
]


@takes_project()
def up(
    project: Project,
    prefect_port: int = option("PORT", "Prefect's port.", 4200, min=1, max=65535),
    mlflow_port: int = option("PORT", "MLflow's port.", 5000, min=1, max=65535),
    host: str = option("ADDRESS", "Where the servers listen; see docs/security.md.", "127.0.0.1"),
) -> None:
    """Start both dashboards, and run the project's schedules until Ctrl-C."""
    from lagwise.operations.schedule import crons
    from lagwise.servers.stack import Stack
    from lagwise.store import sample
    from lagwise.store.intake import clock_of
    from lagwise.store.projects import project_names

    rows, zone, served, name = [], "", None, None
    notes = ["There is no project here, so nothing is scheduled. See `lagwise init`."]
    if project.config_file or project.settings or project_names():
        config = project.recall()
        name, notes = config.name, [sample.NOTE] * sample.is_sample(config)
        step, zone = clock_of(config)
        for own in config.each_product():
            schedules = crons(own, step).items()
            rows += [(f"{own.product} {job}".strip(), at or "on demand") for job, at in schedules]
        rows.append(("adjust, withdraw, score, backfill, backtest, compare", "on demand"))
        served = project.model_copy(update={"settings": project.settings | {"name": name}})

    for number in STOP_SIGNALS:
        if number == signal.SIGINT or signal.getsignal(number) != signal.SIG_IGN:  # As by nohup.
            signal.signal(number, _interrupt)
    with suppress(KeyboardInterrupt), Stack(host, prefect_port, mlflow_port) as stack:
        say("Starting ...")
        stack.start(served, f"from {__name__} import serve; serve()")
        from lagwise.tracking.runs import runs_url  # Only now are MLflow's settings in place.

        say(f"Prefect: {stack.dashboards['prefect']}")
        say(f"MLflow:  {runs_url(name)}")
        _show_logins(stack.ports)
        say(f"Logs:    {stack.logs}")
        if served:
            heading(f"Deployments of {name}, on the clock of {zone}")
            show_table(["flow", "schedule"], rows, left=2)
        show_notes(notes)
        if host not in LOOPBACK:
            show_notes([f"Passwords reach {host} unencrypted. See docs/security.md."])
        say()
        say("Ready. Ctrl-C stops everything.")
        stack.watch()
    say("Stopped.")


def _show_logins(servers: Collection[str]) -> None:
    """Say what to type, but not the password: this output often ends up in a log."""
    from lagwise.servers.passwords import PREFECT_LOGIN, password_file
    from lagwise.store.services import USER

    given = bool(os.environ.get(PREFECT_LOGIN))
    if "prefect" in servers:
        typed = f"the value of {PREFECT_LOGIN}" if given else f"{USER}:PASSWORD"
        say(f"Login:   in Prefect's one field, type {typed}")
    if "mlflow" in servers:
        say(f"Login:   in MLflow, type the user name {USER} and PASSWORD")
    if "mlflow" in servers or ("prefect" in servers and not given):
        say(f"         PASSWORD is the line in {password_file()}")


def _interrupt(number: int, frame: object) -> None:
    # A second Ctrl-C must not cut the orderly stop short.
    for each in STOP_SIGNALS:
        signal.signal(each, signal.SIG_IGN)
    with suppress(OSError):
        os.write(1, b"\nStopping ...\n")
    raise KeyboardInterrupt


@takes_project()
def worker(project: Project) -> None:
    """Run the project's schedules on a Prefect server that is already running."""
    from lagwise.servers import served
    from lagwise.servers.session import orchestrated
    from lagwise.store.services import answers, running_servers

    local = running_servers().get("prefect")
    if not (os.environ.get("PREFECT_API_URL") or (local and answers(f"{local}/api/health"))):
        raise InputError("There is no Prefect server. Set PREFECT_API_URL, or use `lagwise up`.")
    settings = project.settings | {"name": project.recall().name}
    os.environ.update(served.environment(project.model_copy(update={"settings": settings})))
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "INFO")
    with suppress(KeyboardInterrupt), orchestrated():
        serve()


def serve() -> None:
    from lagwise.flows import deployments

    deployments.serve()
