"""The page and the tables of `lagwise score`."""

import datetime as dt
from collections.abc import Sequence

import pandas as pd

from lagwise.evaluation.sent import scores_by
from lagwise.report.backtest_view import BacktestView
from lagwise.report.page import Verdict, render
from lagwise.report.tables import COSTS, Table, cells, records, score_tiles
from lagwise.report.words import number
from lagwise.store.forecast_rows import LIVE

KIND = ["product", "kind"]
MAX_LEADS = 16
"""Beyond it, the page takes several leads together."""
_ERRORS = "coverage_90", "mae", "unadjusted_mae", "naive_mae", "bias"


def score_table(scores: pd.DataFrame, keys: Sequence[str], *, wide: bool = True) -> Table:
    """A row for each of `scores`, named by its `keys`, without the columns that say nothing."""
    keys = [key for key in keys if (scores[key] != "").any()]
    costs = COSTS if wide else ["cost"]
    shown = ["wape", *(key for key in (*_ERRORS, *costs) if scores[key].count())]
    if scores["mae"].equals(scores["unadjusted_mae"]):
        shown = [key for key in shown if not key.startswith("unadjusted")]
    # Series may differ in size, and leads do not.
    like = None if "series" in keys else scores[["mae", "cost"]].mean().to_dict()
    return Table.of({k: row[k] for k in keys} | cells(row, shown, like) for row in records(scores))


def score_page(
    title: str,
    days: tuple[dt.date, dt.date],
    pooled: pd.DataFrame,
    by_series: pd.DataFrame,
    in_hours: bool,
    past: BacktestView | None,
    notes: Sequence[str],
) -> str:
    """`pooled` are the `error_sums` of the series that count together. `past` adds its charts."""
    overall = scores_by(pooled, KIND)
    own = overall[overall["product"] == pooled.index.get_level_values("product")[0]]
    main = records(own.sort_values("kind", key=lambda kind: kind != LIVE, kind="stable"))[0]
    errors = {"As they went out": main["mae"], "The naive forecast": main["naive_mae"]}
    if main["unadjusted_mae"] != main["mae"]:
        errors["Without the adjustments"] = main["unadjusted_mae"]
    better, which = main["mae"] < main["naive_mae"], f"{main['kind']} {main['product']}".strip()
    verdict = Verdict(
        "better" if better else "worse",
        f"The {which} forecasts {'beat' if better else 'did not beat'} the naive one",
        f"Over {main['points']:,} intervals, against the load as it was last revised. The naive "
        "forecast is the load of a week before, or for steps above a day of a year before.",
    )
    tiles = score_tiles(main, ["wape", "bias", "coverage_90", "left_out"])
    if points := main["costed_points"]:
        gloss = f"in all; {number(main['cost_of_forecast'] * points, 4)} by the forecast alone"
        tiles.append(("Cost", number(main["total_cost"], 4), gloss))
    tables = {}
    if len(overall) > 1:
        tables["By product" if main["product"] else "By kind"] = score_table(overall, KIND)
    if by_series["series"].nunique() > 1:
        tables["By series"] = score_table(by_series, ["series", *KIND])
    leads = {
        f"{product}, {kind}".removeprefix(", "): _by_lead(own, "hours" if in_hours else "steps")
        for (product, kind), own in pooled.groupby(KIND)
    }
    return render(
        "score.html.j2",
        kind="Score",
        title=title,
        subtitle=" to ".join(dict.fromkeys(f"{day.day} {day:%b %Y}" for day in days)),
        verdict=verdict,
        race=errors,
        race_title="MAE",
        tiles=tiles,
        notes=notes,
        past=past,
        product=main["product"],
        tables=tables,
        leads=leads,
    )


def _by_lead(sums: pd.DataFrame, unit: str) -> Table:
    longest = sums.index.get_level_values("lead").max()
    width = next((one for one in (1, 3, 6, 24) if longest <= one * MAX_LEADS), 168)
    scores = scores_by(sums.rename(lambda lead: -(-lead // width), level="lead"), ["lead"])
    spans = [f"{(end - 1) * width} to {end * width} {unit}" for end in scores["lead"]]
    return score_table(scores.assign(lead=spans), ["lead"])
