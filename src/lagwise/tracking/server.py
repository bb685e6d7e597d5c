"""MLflow's server as Lagwise runs it: behind its basic auth, and able to show a page in full.

MLflow sends every artifact as a download, and its dashboard shows a page in a small frame.
`mlflow server --app-name lagwise` also shows it whole, at /pages/RUN/FILE.
"""

import os
import re
from collections.abc import Awaitable, Callable, Sequence
from typing import TYPE_CHECKING, Any
from urllib.parse import quote, urlencode

if TYPE_CHECKING:
    from starlette.requests import Request
    from starlette.responses import Response

_PAGE = re.compile(r"/pages/(\w+)/(.+\.html)")
# Whoever can write to MLflow can write a page. It gets no origin of MLflow's, and loads nothing.
_POLICY = (
    "sandbox allow-scripts; default-src 'none'; script-src 'unsafe-inline'; "
    "style-src 'unsafe-inline'; img-src data:"
)


def create_app() -> Any:
    """The application behind the entry point `mlflow.app`."""
    from mlflow.server import auth

    app = auth.create_app()
    app.middleware("http")(_show_pages)
    return app


def allowing(addresses: Sequence[str]) -> dict[str, str]:
    """For a server whose dashboard is opened at `addresses`, unless the user has set these."""
    from mlflow.server.security_utils import get_default_allowed_hosts  # It loads the server.

    hosts = [*get_default_allowed_hosts(), *(each.partition("://")[2] for each in addresses)]
    lists = {"MLFLOW_SERVER_CORS_ALLOWED_ORIGINS": addresses, "MLFLOW_SERVER_ALLOWED_HOSTS": hosts}
    return {name: os.environ.get(name, ",".join(values)) for name, values in lists.items()}


async def _show_pages(
    request: "Request", mlflow: Callable[["Request"], Awaitable["Response"]]
) -> "Response":
    """Fetch a page by MLflow's own route, so that its login and its checks of the path apply."""
    from starlette.responses import RedirectResponse

    if request.scope["path"] == "/" and (page := request.query_params.get("page")):
        return RedirectResponse(f"pages/{quote(page)}#")  # See `TrackedRun.file_url`.
    if not (found := _PAGE.fullmatch(request.scope["path"])):
        return await mlflow(request)
    query = urlencode({"run_id": found[1], "path": found[2]}).encode()
    request.scope.update(path="/get-artifact", raw_path=b"/get-artifact", query_string=query)
    response = await mlflow(request)
    response.headers.update({"Content-Disposition": "inline", "Content-Security-Policy": _POLICY})
    return response
