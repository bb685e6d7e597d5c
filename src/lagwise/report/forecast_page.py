"""One forecast's page and picture."""

from collections.abc import Iterator
from textwrap import shorten

import numpy as np
import pandas as pd

from lagwise.arrays import Floats
from lagwise.evaluation.metrics import coverage, mae, mape
from lagwise.forecasting.like_day import NOW, THEN
from lagwise.forecasting.marks import BORROWED, LAST_WEEK, NO_WEATHER, SWITCHED_OFF, split
from lagwise.report import words
from lagwise.report.alerts import alerts, other_notes
from lagwise.report.charts import ACTUAL, ALERT, MODEL, NAIVE, PALETTE
from lagwise.report.difference import Difference
from lagwise.report.listings import Listing
from lagwise.report.outlook import Outlook
from lagwise.report.page import render
from lagwise.report.svg import Curve, Plot
from lagwise.series import CLOUD, HUMIDITY, IRRADIANCE, WEATHER, WIND
from lagwise.store.forecast_rows import BACKFILL

MAX_ROWS, MAX_COVARIATES = 100, 6
OUTER, INNER = "#dfeaf8", "#c2d7f2"
_UNITS = {IRRADIANCE: ", W/m²", WIND: ", m/s", HUMIDITY: ", %", CLOUD: ", %"}


def forecast_page(outlook: Outlook) -> str:
    grounds, fallbacks = outlook.grounds, split(outlook.first["fallback"])
    difference = grounds and Difference(outlook, grounds.rows)
    covariates = dict(_covariates(difference)) if difference else {}
    return render(
        "forecast.html.j2",
        {},
        title=outlook.name,
        subtitle=f"{outlook.period} · {made_by(outlook)}",
        outlook=outlook,
        alerts=list(alerts(outlook)),
        notes=other_notes(outlook),
        tiles=list(key_figures(outlook)),
        plot=forecast_plot(outlook),
        figures=figures(outlook),
        difference=difference,
        covariates=covariates,
        only_weather=all(name.split(",")[0].lower() in WEATHER for name in covariates),
        version_note=version_note(outlook),
        switched_off=SWITCHED_OFF in split(outlook.first["warnings"]),
        by_model=LAST_WEEK not in fallbacks,
        borrowed=BORROWED in fallbacks,
        without_weather=NO_WEATHER in fallbacks,
        recent=_recent(outlook),
        recent_plot=_recent_plot(outlook) if len(outlook.scored) else None,
        weather_source=grounds and grounds.source,
    )


def forecast_picture(outlook: Outlook) -> str:
    """The curve as an SVG file, with the key figures and the gravest alerts."""
    tiles = list(key_figures(outlook))[:2]
    lines = [(" · ".join(f"{name} {value} {gloss}" for name, value, gloss in tiles), ACTUAL)]
    told = [*(alert.title for alert in alerts(outlook)), *outlook.adjustments]
    lines += [(shorten(text, 120, placeholder=" …"), ALERT) for text in told[:3]]
    return forecast_plot(outlook).picture(f"{outlook.name[:40]}, {outlook.period}", lines)


def made_by(outlook: Outlook) -> str:
    issued, version = outlook.first["issued"], outlook.first["model_version"]
    maker = f"by model version {version}" if version else "without a model"
    return f"issued {words.day(issued)} {issued:%H:%M %Z} {maker}"


def key_figures(outlook: Outlook) -> Iterator[tuple[str, str, str]]:
    """A name, a value and a gloss for each."""
    table, number, unit = outlook.table, outlook.number, outlook.unit
    peak, forecast = table.iloc[outlook.peak], table["forecast"]
    at = "at" if outlook.step.unit == "minute" else "on" if outlook.step.unit == "day" else "in"

    def beside(column: str, value: str) -> str:
        return f"; {value} {'without the shift' if column == 'unshifted' else 'by the model'}"

    other = "unshifted" if outlook.what_if else "model_forecast"
    differs = bool(outlook.what_if) or not forecast.equals(table[other])
    gloss = f"{unit} {at} {outlook.when(outlook.peak)}".strip()
    name = "Peak" if len(table) > 1 else "Forecast"
    yield (
        name,
        number(peak["forecast"]),
        gloss + differs * beside(other, number(table[other].max())),
    )
    (energy, energy_unit), own = outlook.energy(forecast), outlook.energy(table[other])[0]
    if len(table) > 1 or energy != peak["forecast"]:
        gloss = f"({energy_unit})" if " " in energy_unit else energy_unit
        yield (
            "Energy",
            words.number(energy, 4),
            gloss + differs * beside(other, words.number(own, 4)),
        )
    if pd.notna(peak["q05"]):
        low, high = number(peak["q05"]), number(peak["q95"])
        yield "90% interval", f"{low} to {high}", "at the peak's time" * (len(table) > 1)
    if len(table) > 1:
        low = f"{unit} {at} {outlook.when(int(forecast.argmin()))}".strip()
        yield "Lowest", number(forecast.min()), low
    if len(scored := outlook.scored):
        last = scored[scored["day"] == scored["day"].iloc[-1]]
        measure = "MAE" if outlook.near_zero else "MAPE"
        yield "Last error", _error(outlook, last), f"{measure} of {_day(outlook, last)}"


def forecast_plot(outlook: Outlook) -> Plot:
    table, before = outlook.table, np.full(len(outlook.lead_in), np.nan)
    times = outlook.lead_in.append(outlook.times)

    def padded(values: Floats | pd.Series) -> Floats:
        return np.concatenate([before, np.asarray(values, dtype=float)])

    curves = [
        Curve(
            "What-if" if outlook.what_if else "Forecast",
            padded(table["forecast"]),
            MODEL,
            width=2.6,
        )
    ]
    curves += [
        Curve(name, padded(values), colour, "dashed", 1.8)
        for name, colour, values in _other_versions(outlook)
    ]
    curves.append(Curve("Measured", outlook.measured.reindex(times), ACTUAL))
    for name, (wall, _) in outlook.earlier.items():
        if outlook.step.unit == "month":
            back = times.tz_localize(None) - pd.DateOffset(years=1)
        else:
            back = times.tz_localize(None) - (outlook.wall[0] - wall[0])
        one_day = outlook.step.unit == "minute" and back[0].date() == back[-1].date()
        label = f"{name}, {words.day(wall[0])}" if one_day else name
        colour = NAIVE if name in ("Last week", "Last year") else PALETTE[1]
        curves.append(Curve(label, outlook.at_wall(outlook.measured, back), colour))
    for name, low, high, colour in (("80%", "q10", "q90", INNER), ("90%", "q05", "q95", OUTER)):
        curves.append(
            Curve(f"{name} interval", padded(table[low]), colour, upper=padded(table[high]))
        )
    return Plot(times, outlook.step, curves)


def _other_versions(outlook: Outlook) -> Iterator[tuple[str, str, pd.Series]]:
    table, last = outlook.table, outlook.last_version
    shown = [table["forecast"]]
    if outlook.what_if:
        shown.append(table["unshifted"])
        yield "Without the shift", ALERT, shown[-1]
    if (table["adjustment"] != "").any():
        shown.append(table["model_forecast"])
        yield "The model's own", PALETTE[2], shown[-1]
    if last is not None and not any(np.allclose(last["forecast"], each) for each in shown):
        yield "Last version", PALETTE[3], last["forecast"]


def version_note(outlook: Outlook) -> str:
    """How the forecast compares with the one that went out before it for these times."""
    if (last := outlook.last_version) is None:
        return "No earlier version went out for this period."
    issued = last["issued"].dropna().iloc[0].tz_convert(outlook.times.tz)
    name = f"the last version, issued {words.day(issued)} {issued:%H:%M}"
    change = outlook.table["forecast"].to_numpy() - last["forecast"].to_numpy()
    if np.allclose(change[np.isfinite(change)], 0):
        return f"It is the same as {name}."
    at = int(np.nanargmax(np.abs(change)))
    mean, most = (outlook.number(value, signed=True) for value in (np.nanmean(change), change[at]))
    return f"Against {name}: {mean} on average, and at most {most} ({outlook.when(at)})."


def figures(outlook: Outlook, *, earlier: bool = True) -> Listing:
    """The first rows of the forecast, beside its other versions."""
    table = outlook.table
    columns = {"What-if" if outlook.what_if else "Forecast": table["forecast"]}
    columns |= {"5%": table["q05"], "95%": table["q95"]}
    columns |= {name: values for name, _, values in _other_versions(outlook)}
    columns |= {name: values for name, (_, values) in outlook.earlier.items() if earlier}
    cells = np.array([*columns.values()]).T[:MAX_ROWS].tolist()
    rows = [[outlook.when(at), *map(outlook.number, row)] for at, row in enumerate(cells)]
    return Listing(["Time", *columns], rows)


def _covariates(difference: Difference) -> Iterator[tuple[str, Plot]]:
    rows, outlook = difference.rows, difference.outlook
    for column in rows.columns[rows.columns.str.startswith(NOW)][:MAX_COVARIATES]:
        name = column.removeprefix(NOW)
        curves = [
            Curve("As the model got it", rows[column], MODEL, width=2),
            Curve(words.capital(difference.name), rows[THEN + name], NAIVE),
        ]
        yield words.capital(name) + _UNITS.get(name, ""), Plot(outlook.times, outlook.step, curves)


def _day(outlook: Outlook, rows: pd.DataFrame) -> str:
    day, step = rows["day"].iloc[0], outlook.step
    name = words.date(day, step) if step.unit == "month" else words.day(day)
    whole = step.unit != "minute" or rows["time"].nunique() * step.minutes >= 1380
    return name if whole else f"{name} (in part)"


def _error(outlook: Outlook, rows: pd.DataFrame, column: str = "forecast") -> str:
    actual, forecast = rows["actual"].to_numpy(), rows[column].to_numpy()
    if outlook.near_zero:
        return outlook.number(mae(actual, forecast))
    return words.percent(mape(actual, forecast))


def _recent(outlook: Outlook) -> Listing:
    """A row for each day, the latest first."""
    measure, rows = "MAE" if outlook.near_zero else "MAPE", []
    adjusted = (outlook.scored["adjustment"] != "").any()
    for _, day in reversed([*outlook.scored.groupby("day")]):
        actual, forecast, low, high = day[["actual", "forecast", "q05", "q95"]].to_numpy().T
        marks = {*split("+".join(filter(None, {*day["fallback"], *day["warnings"]})))}
        marks |= {BACKFILL} & {*day["kind"]} | ({"adjusted"} if day["adjustment"].any() else set())
        row = {"For": _day(outlook, day), measure: _error(outlook, day)}
        if adjusted:
            row["The model's own"] = _error(outlook, day, "model_forecast")
        row["Bias"] = outlook.number((forecast - actual).mean(), signed=True)
        banded = np.isfinite(low).all()
        row["In 90% interval"] = words.percent(coverage(actual, low, high) if banded else None, 0)
        rows.append(row | {"Marks": ", ".join(sorted(marks))})
    return Listing([*rows[0]] if rows else [], [[*row.values()] for row in rows])


def _recent_plot(outlook: Outlook) -> Plot:
    rows = outlook.scored.drop_duplicates("time", keep="last").set_index("time")
    times = outlook.past.series.frame.loc[rows.index[0] : rows.index[-1]].index
    rows = rows.reindex(times)
    curves = [
        Curve("Measured", outlook.measured.reindex(times), ACTUAL, width=1.3),
        Curve("Forecast", rows["forecast"], MODEL),
        Curve("90% interval", rows["q05"], OUTER, upper=rows["q95"]),
    ]
    return Plot(times.tz_convert(outlook.times.tz), outlook.step, curves)
