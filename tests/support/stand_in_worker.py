"""The real worker, with flows that start quickly, and one place for each of them."""

import os
import signal
import time
from pathlib import Path

from prefect import flow
from prefect.runtime import flow_run

from lagwise.servers import served


@flow
def forecast():
    with Path(os.environ[served.FOLDER], "issued.txt").open("a") as file:
        print(flow_run.scheduled_start_time.isoformat(), file=file)


@flow
def retrain():
    pass


@flow
def backtest():
    time.sleep(600)


def serve():
    from lagwise.flows import deployments

    deployments.POLL_SECONDS = 0.5
    deployments.serve(dict.fromkeys([forecast, retrain, backtest], 1))


def serve_with_an_early_signal():
    """It comes while a runner starts, and in a finalizer, where Python drops any exception."""
    from prefect.runner import runner

    class Dropped:
        def __del__(self):
            signal.raise_signal(signal.SIGTERM)

    once = iter([Dropped])
    runner.start_client_metrics_server = lambda: next(once, object)()
    serve()
