"""Overviews: one sortable table of a job's many series, or of a comparison's entries."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lagwise.report import words
from lagwise.report.charts import MODEL, NAIVE
from lagwise.report.forecast_view import ForecastView, alerts
from lagwise.report.page import SIGNIFICANCE, Verdict, render, with_plotly
from lagwise.report.svg import Curve, Plot
from lagwise.report.tables import Table, TextTable, fleet_table, leaderboard_table, records

SURPRISE, LEAST_DAYS = 3, 3
"""Times the median error of the days before, if there are so many."""
_TONES = ["failed", "worse", "unclear", ""]


@dataclass(frozen=True, eq=False)
class Row:
    """One line of an overview."""

    name: str
    cells: Sequence[str] = ()
    tone: str = ""
    reasons: Sequence[str] = ()
    """Why it needs a look, or why it was decided so."""
    remarks: Sequence[str] = ()
    error: float = math.nan
    overload: float = math.nan

    @property
    def urgency(self) -> tuple[float, ...]:
        """What failed comes first. A chance of an overload counts from 1%."""
        chance, error = self.overload if self.overload >= 0.01 else 0, np.nan_to_num(self.error)
        return self.tone != "failed", -chance, _TONES.index(self.tone), -float(error)


def forecast_row(view: ForecastView) -> Row:
    """A forecast's curve, peak, change and last error, and why it needs a look."""
    own = [alert for alert in alerts(view) if alert.outcome != "trial"]
    reasons, tone = [alert.headline for alert in own], own[0].outcome if own else ""
    *before, error = [math.nan, *_daily_errors(view)]
    if len(before) > LEAST_DAYS and error > SURPRISE * (usual := np.nanmedian(before)):
        reasons.append(f"The last error was {error:,.1f}%, against a usual {usual:,.1f}%")
        tone = tone or "unclear"
    forecast = view.table["forecast"].to_numpy()
    other = view.load_before([*view.earlier.values()][-1], view.wall)
    other = view.table["unshifted"].to_numpy() if view.what_if else other
    known = np.isfinite(other)
    size = np.abs(other[known]).sum()
    change = 100 * (forecast - other)[known].sum() / size if size else math.nan
    curves = [Curve("", forecast, MODEL), Curve("", other, NAIVE, 1)]
    cells = [
        Plot(view.times, view.step, curves).paths(100, 48),
        view.number(forecast.max()),
        view.when(view.peak),
        f"{'+' * bool(change >= 0.05)}{words.percent(round(change, 1) + 0, 1)}",
        words.percent(error, 1),
        *[words.chance(view.overload)] * bool(view.config.forecast.capacity),
    ]
    remarks = ["Adjusted by hand"] * bool(view.adjustments) + ["Not sent"] * bool(view.unsent)
    return Row(view.name, cells, tone, reasons, remarks, error, view.overload)


def _daily_errors(view: ForecastView) -> list[float]:
    """The WAPE of each recent day, in NumPy, as a fleet needs it a thousand times."""
    if view.past.stored.empty:
        return []
    day, actual, forecast = (view.scored[key].to_numpy() for key in ("day", "actual", "forecast"))
    number = np.unique(day, return_inverse=True)[1]
    errors, loads = (np.bincount(number, np.abs(each)) for each in (forecast - actual, actual))
    return list(100 * errors / np.where(loads > 0, loads, np.nan))


def headline(rows: Sequence[Row]) -> str:
    """How many of the forecasts need a look."""
    if count := sum(bool(row.reasons) for row in rows):
        return f"{count:,} of {len(rows):,} series need{'s' * (count == 1)} a look"
    return f"None of the {len(rows):,} series has a fallback or a warning"


def forecasts_page(
    rows: Sequence[Row],
    views: Sequence[ForecastView],
    links: Mapping[str, str],
    notes: Sequence[str],
) -> str:
    """The overview of many series' forecasts. An alert that they all share stands above it."""
    first, each = views[0], [[one for one in alerts(view) if not one.mark] for view in views]
    shared = [alert for alert in each[0] if all(alert in own for own in each)]
    change = "By the shift" if first.what_if else "On last week"
    limited = bool(first.config.forecast.capacity)
    return _overview(
        "Forecasts" + ", not sent" * any(alert.outcome == "trial" for alert in shared),
        first.config.title,
        ["Series", "Forecast", "Peak", "At", change, "Last error", *["Overload"] * limited],
        rows,
        Verdict(min((row.tone for row in rows), key=_TONES.index) or "better", headline(rows)),
        subtitle=f"{first.period} · {len(rows):,} series",
        alerts=shared,
        links=links,
        notes=notes,
        what_if=first.what_if,
        unjudged=sum(math.isnan(row.error) for row in rows),
        surprise=SURPRISE,
    )


def backtests_page(
    summary: pd.DataFrame, links: Mapping[str, str], notes: Iterable[str], title: str
) -> str:
    """The overview of `OverviewWriter.summary`, with the commonest of the series' `notes`."""
    tally, medians = Counter(summary["verdict"]), summary[["wape", "gain", "coverage_90"]].median()
    won, judged = tally["better"], max(len(summary) - tally["new"], 1)
    tone = "better" if won == judged else "unclear" if 2 * won >= judged else "worse"
    said = f"The model beat the best naive forecast on {won:,} of {len(summary):,} series"
    header, cells = fleet_table(summary, wide=True)
    rows = _failed(summary.set_index("series")["error"].dropna())
    rows += [Row(name, own, own[0]) for name, *own in cells if own[0] != "failed"]
    told = [f"{note} ({count:,} series)" for note, count in Counter(notes).most_common(4)]
    frame = {"links": links, "notes": told, "tally": tally, "medians": medians}
    return _overview("Backtest summary", title, header, rows, Verdict(tone, said), **frame)


def periods_page(
    kind: str, title: str, table: TextTable, failures: Mapping[str, str], **frame: Any
) -> str:
    """The overview of a retrain, a backfill or a plan, with the rarest outcomes first."""
    header, cells = table
    outcomes = Counter(row[1] for row in cells if kind != "Plans")  # Those have only figures.
    width = len(header) - (header[-1] == "why")
    ordered = sorted(cells, key=lambda row: (outcomes[row[1]], row))
    rows = [*_failed(failures), *(Row(r[0], r[1:width], reasons=r[width:]) for r in ordered)]
    failed = f"{len(failures):,} of" if failures else "None of the"
    verdict = Verdict("failed" if failures else "better", f"{failed} {len(rows):,} series failed")
    return _overview(kind, title, header[:width], rows, verdict, **frame)


def comparison_page(
    leaderboard: pd.DataFrame, trials: Mapping[str, pd.DataFrame], lags: Table, *, title: str
) -> str:
    """One self-contained page of a `leaderboard`, and of each entry's trials and lags."""
    from lagwise.report.model_charts import convergence  # A forecast does without its imports.

    ranked = records(leaderboard.dropna(subset="rank").assign(name=lambda b: "“" + b["name"] + "”"))
    # MAPE far above WAPE is the mark of readings near zero.
    without_mape = not all(row["mape"] and row["mape"] < 2 * row["wape"] for row in ranked)
    shown = leaderboard.assign(mape=None) if without_mape else leaderboard
    header, cells = leaderboard_table(shown)
    rows = [Row(name, [rank, *own]) for rank, name, *own in cells if rank != "failed"]
    rows += _failed(leaderboard.set_index("name")["error"].dropna())
    subtitle = f"{len(rows):,} {'entry' if len(rows) == 1 else 'entries'}"
    if ranked:
        subtitle += f" · scored on the same {words.counted(ranked[0]['points'], 'point')}"
    chart = convergence(trials)
    charts = {"convergence": chart} if chart else {}
    frame = {"subtitle": subtitle, "without_mape": without_mape, "lags": lags, "charts": charts}
    header = ["entry", "rank", *header[2:]]
    return with_plotly(_overview("Comparison", title, header, rows, _leader(ranked), **frame))


def _leader(ranked: list[dict[str, Any]]) -> Verdict:
    """The names in `ranked` stand in quotes."""
    if not ranked:
        return Verdict("worse", "Every entry failed", "The causes are listed below.")
    leader, *others = ranked
    facts = f"mean absolute error was {words.number(leader['mae'])}"
    if not others:
        return Verdict("unclear", f"Only {leader['name']} was scored", f"Its {facts}.")
    if tied := [row["name"] for row in others if row["rank"] == 1]:
        return Verdict(
            "unclear", f"{words.listing([leader['name'], *tied])} tie", f"Their {facts}."
        )
    gain = 100 * (1 - leader["mae"] / others[0]["mae"]) if others[0]["mae"] else 0.0
    facts = f"Its {facts}, {gain:.1f}% less than that of {others[0]['name']}. Its lead over"
    won = f"{leader['name']} had the least error"
    tests = {row["name"]: row["dm_p_value"] for row in others}
    if close := [name for name, p in tests.items() if p is None or p >= SIGNIFICANCE]:
        return Verdict("unclear", won, f"{facts} {words.listing(close)} may be chance.")
    return Verdict("better", won, f"{facts} every other entry is too large to be chance.")


def _failed(causes: Mapping[str, str]) -> list[Row]:
    return [Row(name, (), "failed", [cause]) for name, cause in causes.items()]


def _overview(
    kind: str, title: str, header: Sequence[str], rows: Sequence[Row], verdict: Verdict, **more: Any
) -> str:
    more = {"kind": kind, "title": title, "subtitle": f"{len(rows):,} series", "links": {}} | more
    return render("overview.html.j2", header=header, rows=rows, verdict=verdict, **more)
