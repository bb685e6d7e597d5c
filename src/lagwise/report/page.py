"""HTML pages that work offline. Whatever a template is given stays text."""

import base64
import gzip
import html
import json
from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from typing import Any

import jinja2
from markupsafe import Markup

from lagwise.report import words
from lagwise.report.charts import Chart
from lagwise.report.score_tables import left_out_cell

_SCRIPT_PLACE = "<!-- plotly -->"
_SHARED_FROM = 100
"""A list this long is stored once, however many traces use it."""


def render(template: str, charts: Mapping[str, Chart], **values: Any) -> str:
    """A page. If it has charts, `with_plotly` or `linked_to_plotly` must complete it."""
    return (
        _templates()
        .get_template(template)
        .render(charts=charts, payload=_payload(charts) if charts else None, **values)
    )


def with_plotly(page: str) -> str:
    """`page` as one self-contained file."""
    if _SCRIPT_PLACE not in page:
        return page
    script = f'<script type="text/plain" id="plotly-gzip">{_packed_plotly()}</script>'
    return page.replace(_SCRIPT_PLACE, script, 1)


def linked_to_plotly(page: str, path: str) -> str:
    """`page`, reading the script from a file that holds `plotly_script()`."""
    return page.replace(_SCRIPT_PLACE, f'<script src="{html.escape(path)}"></script>', 1)


def figure_page(figures: Mapping[str, Any], *, title: str) -> str:
    """Plotly figures on one self-contained page."""
    plain = {name: json.loads(figure.to_json()) for name, figure in figures.items()}
    charts = {name: Chart("", "", each["data"], each["layout"]) for name, each in plain.items()}
    return with_plotly(render("figures.html.j2", charts, title=title, subtitle=""))


def plotly_script() -> bytes:
    return (files("plotly") / "package_data" / "plotly.min.js").read_bytes()


@cache
def _packed_plotly() -> str:
    return _pack(plotly_script())


def _pack(content: bytes) -> str:
    """Gzip in Base64: two fifths of the size, and no text in it can end a script block."""
    return base64.b64encode(gzip.compress(content, 4, mtime=0)).decode()


def _payload(charts: Mapping[str, Chart]) -> str:
    shared: dict[int, Any] = {}

    def sharing(trace: dict[str, Any]) -> dict[str, Any]:
        x = trace.get("x")
        if not isinstance(x, list) or len(x) < _SHARED_FROM:
            return trace
        shared[id(x)] = x
        return trace | {"x": list(shared).index(id(x))}

    figures = {
        name: {"data": [sharing(trace) for trace in chart.data], "layout": chart.layout}
        for name, chart in charts.items()
    }
    content = {"figures": figures, "shared": list(shared.values())}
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
    environment.globals.update(
        words=words, left_out_cell=left_out_cell, asset=lambda name: Markup(_asset(name))
    )
    return environment


def _asset(name: str) -> str:
    return (files("lagwise.report") / name).read_text(encoding="utf-8")
