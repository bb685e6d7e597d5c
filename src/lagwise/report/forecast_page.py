"""One forecast's page and picture, with its difference from the last like day's load."""

from collections.abc import Iterator
from functools import cached_property
from textwrap import shorten
from typing import NamedTuple

import numpy as np
import pandas as pd

from lagwise.arrays import Floats
from lagwise.evaluation.scoring import mape_fault
from lagwise.forecasting import quality
from lagwise.forecasting.explanation import EFFECT, NOW, THEN
from lagwise.report import words
from lagwise.report.charts import ACTUAL, ALERT, MODEL, NAIVE, PALETTE
from lagwise.report.forecast_view import ForecastView, alerts, other_notes
from lagwise.report.page import render
from lagwise.report.svg import INNER, OUTER, Curve, Plot
from lagwise.report.tables import Table, Tile
from lagwise.series import CLOUD, HUMIDITY, IRRADIANCE, WEATHER, WIND

MAX_ROWS, MAX_COVARIATES = 100, 6
_LIMITS = {"above": "Upper limit", "below": "Lower limit"}
_SHOWN = "q50", "q05", "q95"
_UNITS = {IRRADIANCE: ", W/m²", WIND: ", m/s", HUMIDITY: ", %", CLOUD: ", %"}


def forecast_page(view: ForecastView) -> str:
    """The page of one series' forecast."""
    issued, version = view.first["issued"], view.first["model_version"]
    maker = f"by model version {version}" if version else "without a model"
    difference = view.explanation and Difference(view, view.explanation.rows)
    covariates = dict(difference.covariates()) if difference else {}
    return render(
        "forecast.html.j2",
        kind=("What-if" if view.what_if else "Forecast") + ", not sent" * bool(view.unsent),
        title=" · ".join(filter(None, [view.name, view.config.product])),
        subtitle=f"{view.period} · issued {words.day(issued)} {issued:%H:%M %Z} {maker}",
        view=view,
        marks=quality,
        alerts=list(alerts(view)),
        notes=other_notes(view),
        tiles=list(key_figures(view)),
        plot=forecast_plot(view),
        figures=figures(view),
        days=day_figures(view) if not view.step.above_daily else None,
        difference=difference,
        covariates=covariates,
        only_weather=all(name.split(",")[0].lower() in WEATHER for name in covariates),
        version_note=_version_note(view),
        weather_source=view.explanation and view.explanation.source,
    )


def forecast_picture(view: ForecastView) -> str:
    """The curve as an SVG file, with the key figures and the gravest alerts."""
    peak = " · ".join(" ".join(tile) for tile in list(key_figures(view))[:2])
    told = [*(alert.headline for alert in alerts(view)), *view.adjustments][:3]
    warnings = [shorten(text, 120, placeholder=" …") for text in told]
    return forecast_plot(view).picture(f"{view.name[:40]}, {view.period}", peak, warnings)


def key_figures(view: ForecastView) -> Iterator[Tile]:
    """A name, a value and a gloss for each."""
    table, number, unit = view.table, view.number, view.unit
    peak, forecast = table.iloc[view.peak], table["forecast"]
    at = "at" if view.step.unit == "minute" else "on" if view.step.unit == "day" else "in"
    other = "unshifted" if view.what_if else "model_forecast"
    differs = bool(view.what_if) or not forecast.equals(table[other])
    beside = "; {} " + ("without the shift" if view.what_if else "by the model") if differs else ""
    gloss = f"{unit} {at} {view.when(view.peak)}{beside.format(number(table[other].max()))}"
    yield "Peak" if len(table) > 1 else "Forecast", number(peak["forecast"]), gloss.strip()
    (energy, energy_unit), own = view.energy(forecast), view.energy(table[other])[0]
    if len(table) > 1 or energy != peak["forecast"]:
        gloss = f"({energy_unit})" if " " in energy_unit else energy_unit
        yield "Energy", words.number(energy, 4), gloss + beside.format(words.number(own, 4))
    if len(view.days):
        day = view.days.loc[view.days["peak_q50"].idxmax()]
        gloss = f"of the peak, most likely {at} {view.when(day.name)}"
        interval = f"{number(day['peak_q05'])} to {number(day['peak_q95'])}"
        yield "90% interval", interval, gloss * (len(table) > 1)
        if pd.notna(high := day["month_high_chance"]):
            yield "Month's high", words.chance(high), "chance of the highest load so far"
    elif pd.notna(peak["q05"]):  # An earlier release's forecast has no figures for its days.
        low, high = number(peak["q05"]), number(peak["q95"])
        yield "90% interval", f"{low} to {high}", "at the peak's time" * (len(table) > 1)
    if pd.notna(view.overload):
        yield "Overload", words.chance(view.overload), f"chance {view.overload_in_words}"
    if len(table) > 1:
        low = f"{unit} {at} {view.when(int(forecast.argmin()))}".strip()
        yield "Lowest", number(forecast.min()), low
    if recent := view.recent:
        date, error, *_ = recent.latest.rows[0]
        yield "Last error", error, f"{recent.measure} of {date}"


def forecast_plot(view: ForecastView) -> Plot:
    """The forecast and its intervals, beside its other versions and earlier load."""
    table, before = view.table, np.full(len(view.lead_in), np.nan)
    times = view.lead_in.append(view.times)

    def padded(values: Floats | pd.Series) -> Floats:
        return np.concatenate([before, np.asarray(values, dtype=float)])

    curves = [
        Curve(name, padded(values), colour, 1.8 if other else 2.6, dashed=bool(other))
        for other, (name, colour, values) in enumerate(_versions(view))
    ]
    curves.append(Curve("Measured", view.measured.reindex(times), ACTUAL))
    wall = times.tz_localize(None)
    for name, back in view.earlier.items():
        one_day = view.step.unit == "minute" and wall[0].date() == wall[-1].date()
        label = f"{name}, {words.day(wall[0] - back)}" if one_day else name
        colour = NAIVE if name in ("Last week", "Last year") else PALETTE[1]
        curves.append(Curve(label, view.load_before(back, wall), colour))
    for way, limit in view.limits.items():
        # One that is far off would only flatten the curves.
        if table.get(f"{way}_chance", pd.Series([0])).max() >= 0.01:
            curves.append(Curve(_LIMITS[way], np.full(len(times), limit), ALERT, 1))
    curves.append(Curve("80% interval", padded(table["q10"]), INNER, upper=padded(table["q90"])))
    curves.append(Curve("90% interval", padded(table["q05"]), OUTER, upper=padded(table["q95"])))
    return Plot(times, view.step, curves)


def _versions(view: ForecastView) -> list[tuple[str, str, pd.Series]]:
    """The name, colour and values of the forecast, and of each other version that differs."""
    table, last = view.table, view.last_version
    shown = [("What-if" if view.what_if else "Forecast", MODEL, table["forecast"])]
    if view.what_if:
        shown.append(("Without the shift", ALERT, table["unshifted"]))
    if (table["adjustment"] != "").any():
        shown.append(("The model's own", PALETTE[2], table["model_forecast"]))
    if last is not None and not any(np.allclose(last["forecast"], own) for *_, own in shown):
        shown.append(("Last version", PALETTE[3], last["forecast"]))
    return shown


def _version_note(view: ForecastView) -> str:
    """How the forecast compares with the one that went out before it for these times."""
    if (last := view.last_version) is None:
        return "No earlier version went out for this period."
    issued = last["issued"].dropna().iloc[0].tz_convert(view.times.tz)
    name = f"the last version, issued {words.day(issued)} {issued:%H:%M}"
    change = view.table["forecast"].to_numpy() - last["forecast"].to_numpy()
    if np.allclose(change[np.isfinite(change)], 0):
        return f"It is the same as {name}."
    at = int(np.nanargmax(np.abs(change)))
    mean, most = (view.number(value, signed=True) for value in (np.nanmean(change), change[at]))
    return f"Against {name}: {mean} on average, and at most {most} ({view.when(at)})."


def figures(view: ForecastView, *, earlier: bool = True) -> Table:
    """The first rows of the forecast, beside its other versions."""
    table, [own, *others] = view.table, [(name, values) for name, _, values in _versions(view)]
    bid = [("Bid", table["bid"])] if "bid" in table and table["bid"].count() else []
    columns = dict([own, *bid, ("5%", table["q05"]), ("95%", table["q95"]), *others])
    columns |= {k: view.load_before(back, view.wall) for k, back in view.earlier.items() if earlier}
    cells = np.array([*columns.values()]).T[:MAX_ROWS].tolist()
    rows = [[view.when(at), *map(view.number, row)] for at, row in enumerate(cells)]
    return Table(["Time", *columns], rows)


def day_figures(view: ForecastView) -> Table:
    """Each day's peak and energy with their 90% intervals, and its chances."""
    rows = []
    for day in view.days[:MAX_ROWS].to_dict("records"):
        time, peak = day["time"], [view.number(day[f"peak_{q}"]) for q in _SHOWN]
        energy = [words.number(day[f"energy_{q}"], 4, like=day["energy_q50"]) for q in _SHOWN]
        cells = {"Day": words.day(time), "Peak": "{} ({} to {})".format(*peak)}
        if view.step.unit == "minute":
            cells["Likely at"] = f"{time:%H:%M} ({words.chance(day['peak_time_chance'])})"
        cells["Energy"] = "{} ({} to {})".format(*energy)
        cells["Month's high"] = words.chance(day["month_high_chance"])
        for way, limit in view.limits.items():
            name = f"{way.capitalize()} {view.number(limit)}"
            cells[name] = words.chance(day.get(f"{way}_chance", np.nan))
        rows.append(cells)
    return Table.of(rows)


class Effect(NamedTuple):
    """One step of the way from the like day's load to the forecast."""

    name: str
    gloss: str
    values: Floats


class Difference:
    """From the last like day's load to the forecast, in effects that add up."""

    def __init__(self, view: ForecastView, rows: pd.DataFrame) -> None:
        """`rows` are those of the forecast's explanation."""
        self.view, self.rows, self.wall = view, rows, pd.DatetimeIndex(rows["like_time"])
        days = self.wall.normalize().unique().sort_values()
        self.noun = f"the last like day{'s' * (view.wall.normalize().nunique() > 1)}"
        self.name = words.listing([*map(words.day, days)]) if len(days) < 4 else "the like days"
        if view.step.above_daily:
            self.noun, self.name = "a year before", words.period(days[0], days[-1], view.step)

    @cached_property
    def parts(self) -> list[Effect]:
        """The like day's load, and then what leads from it to the forecast as it goes out."""
        view, like = self.view, self.rows["like"].to_numpy()
        measured = np.allclose(like, view.at_wall(view.measured, self.wall))
        gloss = [*self._holidays("like_holiday"), "as measured" if measured else "as cleaned"]
        parts = [Effect(f"Load of {self.name}", ", ".join(gloss), like), *self._unforeseen(like)]
        for column, values in self.rows.filter(regex=f"^{EFFECT}").items():
            name = column.removeprefix(EFFECT)
            parts.append(Effect(words.capital(name), self._change(name), values.to_numpy()))
        own, sent = (view.table[key].to_numpy() for key in ("model_forecast", "forecast"))
        rest = [*self._holidays("holiday"), "all else that the model goes by"]
        left = own - np.sum([part.values for part in parts], axis=0)
        parts.append(Effect("Calendar and recent load", "; ".join(rest), left))
        if (view.table["adjustment"] != "").any():
            parts.append(Effect("Adjusted by hand", "", sent - own))
        return parts

    def cells(self, at: int | None = None) -> list[float]:
        """Each part's mean, or its value at a row; rounded so that they still add up as printed."""
        exact = np.array([p.values.mean() if at is None else p.values[at] for p in self.parts])
        ends = [_read(self.view.number(value)) for value in np.cumsum(exact)]
        return np.diff(ends, prepend=0).tolist()

    @property
    def headline(self) -> str:
        view, (like, *steps) = self.view, self.cells()
        size, than = view.number(abs(total := sum(steps))), f"{self.noun}, {self.name}"
        than = than.removesuffix(", the like days")
        if not _read(size):
            return f"On average the forecast is level with {than}."
        misleads = mape_fault(pd.concat([view.table["forecast"], self.rows["like"]]), {})
        share = "" if misleads else f" ({100 * abs(total / like):,.1f}%)"
        amount = f"{size} {view.unit}".strip() + share
        return f"On average the forecast is {amount} {'above' if total > 0 else 'below'} {than}."

    def covariates(self) -> Iterator[tuple[str, Plot]]:
        """Each one's title, and its course beside that of the like day."""
        for column in self.rows.filter(regex=f"^{NOW}").columns[:MAX_COVARIATES]:
            name = column.removeprefix(NOW)
            now = Curve("As the model got it", self.rows[column], MODEL, width=2)
            then = Curve(words.capital(self.name), self.rows[THEN + name], NAIVE)
            plot = Plot(self.view.times, self.view.step, [now, then])
            yield words.capital(name) + _UNITS.get(name, ""), plot

    def _unforeseen(self, like: Floats) -> Iterator[Effect]:
        rows = self.view.scored
        own = rows[(rows["fallback"] == "") & (rows["warnings"] == "")]
        then = self.view.at_wall(own.set_index("time")["model_forecast"][::-1], self.wall)
        if np.isfinite(then).all():
            way = "above" if like.mean() > then.mean() else "below"
            yield Effect("That day's surprise", f"its load came in {way} its forecast", then - like)

    def _change(self, name: str) -> str:
        if NOW + name not in self.rows:
            return ""
        now, then = (self.rows[key + name].mean() for key in (NOW, THEN))
        now, then = (words.number(v, like=max(abs(now), abs(then))) for v in (now, then))
        return f"a mean of {now} against {then}"

    def _holidays(self, column: str) -> list[str]:
        return [name for name in self.rows[column].unique() if name][:3]


def _read(number: str) -> float:
    return float(number.replace(",", "").replace("−", "-"))
