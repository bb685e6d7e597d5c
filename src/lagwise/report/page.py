"""The frame of every page. A page works offline, and whatever a template is given stays text."""

import base64
import gzip
import json
from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

import jinja2
from markupsafe import Markup

from lagwise.report import words
from lagwise.report.charts import Chart
from lagwise.store.workspace import slug

SIGNIFICANCE = 0.05
SCRIPT = "plotly.min.js"
_SCRIPT_PLACE, _NOTICE_PLACE = "<!-- plotly -->", "<!-- notice -->"
_SHARED_FROM = 100
"""A list this long is stored once, however many traces use it."""


class Verdict(NamedTuple):
    """What a page opens with: its finding, or an alert."""

    outcome: str
    """It sets the colour: better, unclear, worse, failed or trial."""
    headline: str
    reasons: str = ""
    gain: float | None = None
    """How much of the best baseline's error the model removes, in percent."""
    mark: str = ""
    """An alert's name in the delivered forecast."""


def render(template: str, charts: Mapping[str, Chart] | None = None, **values: Any) -> str:
    """A page. If it has charts, `with_plotly` or `linked_to_plotly` must complete it.

    The frame, base.html.j2, takes `kind`, `title` and `subtitle`. It opens with any `alerts`, and
    with any `verdict` and its `race`, `tiles` and `notes`.
    """
    payload = _payload(charts) if charts else None
    return _templates().get_template(template).render(charts=charts, payload=payload, **values)


def series_path(name: str) -> str:
    """Where a series' page lies, seen from its overview."""
    return f"series/{slug(name)}.html"


def superseded(page: str, text: str, link: str) -> str:
    """`page`, opening with a notice that a newer forecast has gone out."""
    parts: Any = _templates().get_template("parts.html.j2").module
    return page.replace(_NOTICE_PLACE, _NOTICE_PLACE + str(parts.superseded(text, link)), 1)


def with_plotly(page: str) -> str:
    """`page` as one self-contained file."""
    if _SCRIPT_PLACE not in page:
        return page
    script = f'<script type="text/plain" id="plotly-gzip">{_packed_plotly()}</script>'
    return page.replace(_SCRIPT_PLACE, script, 1)


def linked_to_plotly(page: str) -> str:
    """`page`, reading the script from the file `SCRIPT` beside it."""
    return page.replace(_SCRIPT_PLACE, f'<script src="{SCRIPT}"></script>', 1)


def plotly_script() -> bytes:
    return (files("plotly") / "package_data" / SCRIPT).read_bytes()


@cache
def _packed_plotly() -> str:
    return _pack(plotly_script())


def _pack(content: bytes) -> str:
    """Gzip in Base64: two fifths of the size, and no text in it can end a script block."""
    return base64.b64encode(gzip.compress(content, 4, mtime=0)).decode()


def _payload(charts: Mapping[str, Chart]) -> str:
    shared: dict[tuple[Any, ...], int] = {}

    def sharing(trace: dict[str, Any]) -> dict[str, Any]:
        x = tuple(trace["x"])
        return trace if len(x) < _SHARED_FROM else trace | {"x": shared.setdefault(x, len(shared))}

    figures = {
        name: {"data": [sharing(trace) for trace in chart.data], "layout": chart.layout}
        for name, chart in charts.items()
    }
    content = {"figures": figures, "shared": list(shared)}
    return _pack(json.dumps(content, separators=(",", ":"), allow_nan=False).encode())


@cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(_asset),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(words=words, asset=lambda name: Markup(_asset(name)))
    return environment


def _asset(name: str) -> str:
    return (files("lagwise.report") / name).read_text(encoding="utf-8")
