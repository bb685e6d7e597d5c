"""The page and the tables of `lagwise score`."""

import datetime as dt
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from lagwise.evaluation.sent import MEANS, scores_by
from lagwise.report.page import Verdict, render
from lagwise.report.period_page import BacktestView
from lagwise.report.tables import Table, records
from lagwise.report.words import number, percent
from lagwise.store.forecast_rows import LIVE

KIND = ["product", "kind"]
MAX_LEADS = 16
"""Beyond it, the page takes several leads together."""
_SIZES = {"MAE": "mae", "unadjusted": "unadjusted_mae", "naive": "naive_mae", "bias": "bias"}
_COSTS = {name.replace("_", " "): name for name in MEANS if "cost" in name}


def score_table(scores: pd.DataFrame, keys: Sequence[str], *, wide: bool = True) -> Table:
    """A row for each of `scores`, named by its `keys`, without the columns that say nothing."""
    keys = [key for key in keys if (scores[key] != "").any()]
    sizes = _SIZES | (_COSTS if wide else {"cost": "cost"})
    sizes = {name: key for name, key in sizes.items() if scores[key].notna().any()}
    if scores["mae"].equals(scores["unadjusted_mae"]):
        sizes = {name: key for name, key in sizes.items() if not name.startswith("unadjusted")}

    usual = scores[["mae", "cost"]].mean().to_dict()

    def cells(row: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
        like = row if "series" in keys else usual  # Series may differ in size, and leads do not.
        yield from ((key, str(row[key])) for key in keys)
        yield "WAPE", percent(row["wape"])
        yield "in 90%", percent(row["coverage_90"], 0)
        for name, key in sizes.items():
            yield (
                name,
                number(
                    row[key], like=like["cost" if name in _COSTS else "mae"], signed=key == "bias"
                ),
            )

    return Table.of(dict(cells(row)) for row in records(scores))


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
    which = f"{main['kind']} {main['product']}".strip()
    better = main["mae"] < main["naive_mae"]
    verdict = Verdict(
        "better" if better else "worse",
        f"{'Better' if better else 'No better'} than the naive forecast",
        f"The {which} forecasts of {main['points']:,} intervals, against the load as it was last "
        "revised. The naive forecast is the load of a week before, or for steps above a day of a "
        "year before.",
    )
    tables = (
        {"By product" if main["product"] else "By kind": (overall, KIND)}
        if len(overall) > 1
        else {}
    )
    if by_series["series"].nunique() > 1:
        tables["By series"] = by_series, ["series", *KIND]
    by_lead = pd.concat(_by_lead(own) for _, own in pooled.groupby(level="product"))
    unit = "hours" if in_hours else "steps"
    tables[f"By lead, in {unit} from the issue time"] = by_lead, [*KIND, "lead"]
    return render(
        "score.html.j2",
        kind="Score",
        title=title,
        subtitle=" to ".join(dict.fromkeys(f"{day.day} {day:%b %Y}" for day in days)),
        verdict=verdict,
        race=[(name, error, number(error, 4)) for name, error in errors.items()],
        race_title="MAE",
        tiles=list(_tiles(main)),
        notes=notes,
        past=past,
        tables={name: score_table(*given) for name, given in tables.items()},
    )


def _by_lead(sums: pd.DataFrame) -> pd.DataFrame:
    longest = sums.index.get_level_values("lead").max()
    width = next((one for one in (1, 3, 6, 24) if longest <= one * MAX_LEADS), 168)
    scores = scores_by(sums.rename(lambda lead: -(-lead // width), level="lead"), [*KIND, "lead"])
    spans = (f"{(end - 1) * width} to {end * width}" for end in scores["lead"])
    return scores.assign(lead=list(spans))


def _tiles(scores: Mapping[str, Any]) -> Iterator[tuple[str, str, str]]:
    yield "WAPE", percent(scores["wape"]), "all errors, as a share of all load"
    yield "Bias", number(scores["bias"], like=scores["mae"], signed=True), "load minus forecast"
    yield "In 90% interval", percent(scores["coverage_90"], 0), "of the load"
    if scores["costed_points"]:
        rival = number(scores["cost_of_forecast"] * scores["costed_points"], 4)
        yield "Cost", number(scores["total_cost"], 4), f"in all; {rival} by the forecast alone"
    yield "Left out", percent(scores["left_out"], 1), "missing or impossible readings"
