"""MLflow's web application on the workspace's database, in a process that starts quickly."""

import logging
import os

from lagwise.store import services
from support.forks import fork
from support.ports import eventually, free_port


class Mlflow:
    def __init__(self):
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"

    def start(self):
        self.process = fork(_serve, self.port)
        eventually(lambda: services.answers(f"{self.url}/health"), "MLflow")

    def stop(self):
        """Stop at once, as in a crash."""
        self.process.kill()
        self.process.join()


def _serve(port):
    from mlflow.server import app, constants, security
    from werkzeug.serving import make_server

    os.environ.pop("MLFLOW_TRACKING_URI", None)
    os.environ[constants.BACKEND_STORE_URI_ENV_VAR] = services.tracking_uri()
    os.environ[constants.ARTIFACT_ROOT_ENV_VAR] = services.mlflow_artifacts().as_uri()
    security.init_security_middleware(app)
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    make_server("127.0.0.1", port, app, threaded=True).serve_forever()
