"""Many series' forecasts on one page, those that need a look first."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from lagwise.report import words
from lagwise.report.alerts import alerts
from lagwise.report.charts import MODEL, NAIVE
from lagwise.report.outlook import Outlook
from lagwise.report.page import render
from lagwise.report.svg import Curve, Plot

SURPRISE, LEAST_DAYS = 3, 3
"""Times the median error of the days before, if there are so many."""
_TONES = ["failed", "worse", "unclear", ""]


@dataclass(frozen=True, eq=False)
class Row:
    name: str
    tone: str = ""
    reasons: Sequence[str] = ()
    """Why it needs a look."""
    error: float = math.nan
    curve: str = ""
    cells: Sequence[tuple[object, str]] = field(default=(("", words.UNDEFINED),) * 4)
    """What each sorts by, and its text."""
    adjusted: bool = False
    unsent: bool = False

    @property
    def urgency(self) -> tuple[int, float]:
        return _TONES.index(self.tone), -float(np.nan_to_num(self.error))


def row_of(outlook: Outlook) -> Row:
    own = [alert for alert in alerts(outlook) if alert.tone != "trial"]
    reasons, tone = [alert.title for alert in own], own[0].tone if own else ""
    *before, error = [math.nan, *_daily_errors(outlook)]
    if len(before) > LEAST_DAYS and error > SURPRISE * (usual := np.nanmedian(before)):
        reasons.append(f"The last error was {error:,.1f}%, against a usual {usual:,.1f}%")
        tone = tone or "unclear"
    forecast = outlook.table["forecast"].to_numpy()
    other = [*outlook.earlier.values()][-1][1]
    other = outlook.table["unshifted"].to_numpy() if outlook.what_if else other
    known = np.isfinite(other)
    size = np.abs(other[known]).sum()
    change = 100 * (forecast - other)[known].sum() / size if size else math.nan
    curves = [Curve("", forecast, MODEL), Curve("", other, NAIVE, width=1)]
    cells = [
        (forecast.max(), outlook.number(forecast.max())),
        (outlook.peak, outlook.when(outlook.peak)),
        (change, f"{'+' * bool(change >= 0.05)}{words.percent(round(change, 1) + 0, 1)}"),
        (error, words.percent(error, 1)),
    ]
    return Row(
        outlook.name,
        tone,
        reasons,
        error,
        Plot(outlook.times, outlook.step, curves).sparkline(),
        [("" if math.isnan(value) else f"{value:.5g}", text) for value, text in cells],
        bool(outlook.adjustments),
        bool(outlook.unsent),
    )


def _daily_errors(outlook: Outlook) -> list[float]:
    if outlook.past.stored.empty:
        return []
    day, actual, forecast = (
        outlook.scored[key].to_numpy() for key in ("day", "actual", "forecast")
    )
    number = np.unique(day, return_inverse=True)[1]
    errors, loads = (np.bincount(number, np.abs(each)) for each in (forecast - actual, actual))
    return list(100 * errors / np.where(loads > 0, loads, np.nan))


def headline(rows: Sequence[Row]) -> str:
    if count := sum(bool(row.reasons) for row in rows):
        return f"{count:,} of {len(rows):,} series need{'s' * (count == 1)} a look"
    return f"None of the {len(rows):,} series has a fallback or a warning"


def overview_page(
    rows: Sequence[Row], outlooks: Sequence[Outlook], links: Mapping[str, str], notes: Sequence[str]
) -> str:
    example = outlooks[0]
    each = [[alert for alert in alerts(outlook) if not alert.mark] for outlook in outlooks]
    shared = [alert for alert in each[0] if all(alert in own for own in each)]
    return render(
        "forecasts.html.j2",
        {},
        title=example.config.name,
        subtitle=f"{example.period} · {len(rows):,} series",
        rows=rows,
        links=links,
        notes=notes,
        alerts=shared,
        headline=headline(rows),
        unsent=any(alert.tone == "trial" for alert in shared),
        what_if=example.what_if,
        unjudged=sum(math.isnan(row.error) for row in rows),
        surprise=SURPRISE,
    )
