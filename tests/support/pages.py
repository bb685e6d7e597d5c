"""Reading the report's pages, and a run to make them from."""

import base64
import gzip
import json
import re
from dataclasses import replace
from functools import cache
from html.parser import HTMLParser

import numpy as np

from lagwise.evaluation.scoring import overall_scores
from lagwise.pipeline.chain import run_chain
from support.synthetic import make_frame, make_series, quick_config

ODD = '=<b id="odd">$x$ %{y}</b></script><!-- plotly -->변전소'
"""A name that a spreadsheet, a browser and Plotly would each read as more than text."""

PLAIN = {
    "features__lags": ["1D", "7D"],
    "features__inputs": ["temperature", "temperature@yesterday", "known:*", "weekday_is_*"],
    "features__always": [],
    "backtest__refit": "1000D",
}


@cache
def odd_run():
    """Hourly, over the autumn clock change, with a spike and a gap, and `ODD` for every name."""
    frame = make_frame(start="2021-08-16", days=84)
    frame.iloc[-100, 0] = 90_000
    frame.iloc[-300:-280, 0] = np.nan
    frame[f"known:{ODD}"] = np.random.default_rng(1).normal(size=len(frame))
    series = replace(make_series(frame, name=ODD), labels={"load": ODD})
    holidays = {"2021-11-01": ODD}
    return run_chain(series, quick_config(**PLAIN, calendar__holidays=holidays))


def rescored(run, **columns):
    """`run` with other columns in its backtest's table, and the scores that follow from them."""
    details = run.evaluation.details.assign(**columns)
    metrics = overall_scores(details, run.problem.cleaned.aligned.filled, run.series.step)
    return replace(run, evaluation=replace(run.evaluation, details=details, metrics=metrics))


class Page(HTMLParser):
    """A page's visible `text`, its `tags` with their attributes, and its `figures`."""

    def __init__(self, html):
        super().__init__()
        self.tags, self._parts, self._hidden = [], [], False
        self.feed(html)
        self.text = " ".join(" ".join(self._parts).split())
        packed = re.search(r'id="figures-gzip">([^<]*)<', html)
        content = json.loads(gzip.decompress(base64.b64decode(packed[1]))) if packed else {}
        self.figures = content.get("figures", {})

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))
        self._hidden = tag in ("script", "style")

    def handle_data(self, data):
        if not self._hidden:
            self._parts.append(data)

    def values(self, attribute):
        return [attrs[attribute] for _, attrs in self.tags if attribute in attrs]
