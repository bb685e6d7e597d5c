"""MLflow's web application on the workspace's database, in a process that starts quickly."""

import logging
import os

from lagwise.store import services
from support.forks import fork
from support.ports import eventually, free_port


class Mlflow:
    """With a `login`, a user and a password, it is the application that `lagwise up` serves."""

    def __init__(self, login=None):
        self.port, self.login = free_port(), login
        self.url = f"http://127.0.0.1:{self.port}"

    def start(self):
        self.process = fork(_serve, self.port, self.login)
        eventually(lambda: services.answers(f"{self.url}/health"), "MLflow")

    def stop(self):
        """Stop at once, as in a crash."""
        self.process.kill()
        self.process.join()


def _serve(port, login):
    from mlflow.server import app, constants, security
    from werkzeug.serving import make_server

    os.environ.pop("MLFLOW_TRACKING_URI", None)
    os.environ[constants.BACKEND_STORE_URI_ENV_VAR] = services.tracking_uri()
    os.environ[constants.ARTIFACT_ROOT_ENV_VAR] = services.mlflow_artifacts().as_uri()
    if login:
        return _serve_own(port, login)
    security.init_security_middleware(app)
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    make_server("127.0.0.1", port, app, threaded=True).serve_forever()
    return None


def _serve_own(port, login):
    import uvicorn

    from lagwise.servers import passwords
    from lagwise.tracking.server import create_app

    os.environ.update(passwords.protect("mlflow", ":".join(login)), _MLFLOW_SGI_NAME="uvicorn")
    uvicorn.run(create_app(), host="127.0.0.1", port=port, log_level="error")
