"""A forecast as a page, a picture and a curve, from figures that are known."""

import re
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from lagwise.cli.forecast_summary import show_curve
from lagwise.errors import Failure
from lagwise.forecasting import quality
from lagwise.jobs.pages import FIRST, PAGE, Pages
from lagwise.report.backtest_view import BacktestView
from lagwise.report.forecast_page import forecast_page, forecast_picture, forecast_plot
from lagwise.report.forecast_view import FALLBACKS, WARNINGS, ForecastView, RecentHistory
from lagwise.report.period_page import backfill_page
from lagwise.report.svg import Curve, Plot
from lagwise.store.forecasts import ForecastStore
from support.browser import open_page
from support.pages import ODD, Page
from support.synthetic import make_series, quick_config
from support.trained import local

SERIES = replace(make_series(days=90), labels={"load": "Load (MW)"})


def day_of(day, factor=1.0, **columns):
    """A forecast of `factor` times the true load, with quantiles at 2% and 4% from it."""
    start, end = local(day), local(f"{pd.Timestamp(day) + pd.Timedelta(days=1):%Y-%m-%d}")
    load = factor * SERIES.frame["load"][start:end].iloc[:-1].tz_convert(SERIES.timezone)
    spread = {"forecast": 1, "q05": 0.96, "q10": 0.98, "q50": 1, "q90": 1.02, "q95": 1.04}
    table = pd.DataFrame({name: share * load.to_numpy() for name, share in spread.items()})
    issued = load.index[0]
    own = {"series": "grid", "issued": issued, "time": load.index, "kind": "live"}
    return table.assign(**own | {"model_version": "1", "fallback": "", "warnings": ""} | columns)


@pytest.fixture(scope="module")
def view(tmp_path_factory):
    """Makes one. The forecasts of 10 to 14 March were 1% too high, and the last of them 5%."""
    store = ForecastStore(tmp_path_factory.mktemp("stored"))
    for day in range(10, 15):
        store.put(day_of(f"2021-03-{day}", 1.05 if day == 14 else 1.01), overwrite=True)
    stored, config = store.read("grid"), quick_config()

    def make(day="2021-03-15", name="grid", *, past=stored, notes=(), **columns):
        table = day_of(day, series=name, adjustment="", **columns)
        table["model_forecast"] = table["forecast"]
        known = replace(SERIES, name=name, frame=SERIES.frame[: local(day)].iloc[:-1])
        return ForecastView(table, RecentHistory.around(table, known, past, config), config, notes)

    make.stored = stored
    return make


@pytest.mark.parametrize(("day", "hours"), [("2021-03-15", 24), ("2021-03-28", 23)])
def test_the_page_has_the_peak_its_time_and_the_energy(view, day, hours):
    one = view(day)
    text, peak = Page(forecast_page(one)).text, one.table.loc[one.table["forecast"].idxmax()]
    assert len(one.table) == hours
    assert f"Peak {peak['forecast']:,.0f} MW at {peak['time']:%H:%M}" in text
    assert f"Energy {one.table['forecast'].sum():,.0f} MWh" in text
    assert f"{peak['q05']:,.0f} to {peak['q95']:,.0f}" in text


def test_it_lies_beside_yesterday_and_last_week_and_scores_the_last_days(view):
    curves = {curve.name: curve.values for curve in forecast_plot(view()).drawn}
    np.testing.assert_allclose(curves["Yesterday, Sun 14 Mar"], day_of("2021-03-14")["forecast"])
    np.testing.assert_allclose(curves["Last week, Mon 8 Mar"], day_of("2021-03-08")["forecast"])
    page = Page(forecast_page(view()))
    assert re.search(r"Sun 14 Mar 5.00% [-−]\d+ 0% Sat 13 Mar 1.00% [-−]\d+ 100%", page.text)
    assert "alerts" not in page.values("id")
    assert "script" not in dict(page.tags)


def test_it_is_set_against_the_last_version(view):
    later = view("2021-03-13", factor=1.11, past=view.stored)
    more = 0.1 * day_of("2021-03-13")["forecast"].mean()
    assert f"issued Sat 13 Mar 00:00: +{more:,.0f} on average" in Page(forecast_page(later)).text


def test_a_backfill_is_shown_before_its_load_has_come_and_with_adjusted_rows():
    rows = day_of("2021-03-15", adjustment="Match")
    waiting = backfill_page(BacktestView("grid", SERIES.step, rows.assign(actual=np.nan)), "1 made")
    assert "nothing is scored yet" in Page(waiting).text
    scored = BacktestView("grid", SERIES.step, rows.assign(actual=rows["forecast"] / 1.02))
    assert "Mon 15 Mar adjusted 2.00%" in Page(backfill_page(scored, "1 made")).text


def test_marks_come_before_the_figures_and_each_has_its_words(view):
    notes = ["new-level: It doubled.", "The gap was filled."]
    one = view(fallback="late-load", warnings="new-level", notes=notes)
    text = Page(forecast_page(one)).text
    order = [FALLBACKS["late-load"], notes[1], WARNINGS["new-level"], "It doubled.", "Peak"]
    assert sorted(order, key=text.index) == order
    assert all(words in forecast_picture(one) for words in (order[0], order[2]))
    named = {
        value for key, value in vars(quality).items() if key.isupper() and isinstance(value, str)
    }
    assert named == {*FALLBACKS, *WARNINGS}


def test_a_borrowed_forecast_points_to_no_model_for_its_reasons(view):
    text = Page(forecast_page(view(fallback="borrowed"))).text
    assert "forecasts of other series" in text
    assert "--dry-run" not in text


def test_a_users_text_stays_text_in_the_page_the_overview_and_the_picture(view):
    odd = replace(view(name=ODD, notes=[ODD]), adjustments=[f"{ODD}\x07"])
    pages = Pages.of({ODD: odd}, lambda name: None, [ODD], {f"{ODD}2": Failure(ODD)})
    assert (len(pages.files), pages.faults) == (2, [])
    for page in map(Page, pages.files.values()):
        assert ODD in page.text
        assert "odd" not in page.values("id")
    assert ODD in "".join(ElementTree.fromstring(pages.picture).itertext())


def test_the_overview_puts_those_that_need_a_look_first(view):
    calm = view.stored[view.stored["time"] < local("2021-03-14")]
    each = [view(name=f"calm {number}", past=calm) for number in range(18)]
    each += [view(name="surprised"), view(name="warned", warnings="new-level")]
    each += [view(name="fell back", fallback="late-load")]
    pages = Pages.of({one.name: one for one in each}, lambda _: None, (), {"dead": Failure("Why.")})
    page = Page(pages.files[PAGE])
    order = ["4 of 22 series need a look", "dead", "fell back", "calm 0"]
    assert sorted(order, key=page.text.index) == order
    assert {row.name for row in pages.rows[2:4]} == {"surprised", "warned"}
    assert "The last error was 5.0%, against a usual 1.0%" in page.text
    assert "fell back" in pages.picture
    assert {link for link in page.values("href") if link.endswith(".html")} == {*pages.files} - {
        PAGE
    }
    assert (len(pages.files), len(pages.every_file())) == (1 + FIRST, 1 + len(each))


def test_the_terminal_draws_the_peak_highest_and_in_its_place(view, capsys):
    one = view(forecast=np.where(np.arange(24) == 18, 3000.0, 1000.0))
    show_curve(forecast_plot(one))
    drawn, _, below = capsys.readouterr().out.partition("┘\n")
    top, *others = [line for line in drawn.splitlines() if "●" in line]
    assert (top.count("●"), sum(line.count("●") for line in others)) == (1, 23)
    assert top.index("●") - below.index("18:00") in range(5)
    assert "●● Forecast" in below


def drawn(*curves):
    """Each stretch of a chart of hourly curves, as its points."""
    times = pd.date_range("2021-03-01", periods=len(curves[0].values), freq="h", tz="UTC")
    stretches = re.findall(r"M([\d ]+)", Plot(times, SERIES.step, curves).paths())
    return [np.array(each.split(), float).reshape(-1, 2) for each in stretches]


def test_a_gap_breaks_a_line_and_a_band_and_a_lone_value_is_a_dot():
    values = np.array([1, 2, np.nan, 4, 5, 6])
    paths = drawn(Curve("line", values, "red"), Curve("band", values, "blue", upper=values + 1))
    assert [len(path) for path in paths] == [4, 6, 2, 3]
    assert drawn(Curve("lone", [np.nan, 3.0], "red"))[0].tolist() == [[750, 500]] * 2


def test_a_long_curve_is_thinned_and_keeps_its_spike():
    values = np.where(np.arange(5000) == 3751, 9.0, np.sin(np.arange(5000)))
    [path] = drawn(Curve("long", values, "red"))
    x, y = path.T
    assert len(path) <= 400
    assert (x[y.argmin()] - x.min()) / np.ptp(x) == pytest.approx(0.75, abs=0.01)
    assert np.sort(y)[1] - y.min() > 0.75 * np.ptp(y)


@pytest.mark.parametrize("level", [0.0, -3.0, 1e-4, 2e9])
def test_a_flat_curve_of_any_size_is_drawn(level):
    [path] = drawn(Curve("flat", np.full(24, level), "red"))
    assert path[:, 1].tolist() == [500] * 24


def test_the_picture_keeps_the_decimals_of_a_small_load(view):
    assert "Peak 0.0001234 MW" in forecast_picture(view(forecast=0.0001234))


@pytest.mark.system
def test_no_page_or_table_is_wider_than_a_phone(view):
    marked = {"fallback": "no-weather+late-load", "warnings": "worse-than-naive"}
    one = view(name="Substation_" * 6, past=view.stored.assign(**marked), **marked)
    files = Pages.of({one.name: one, "grid": view()}, lambda _: None).files
    with open_page() as tab:
        tab.set_viewport_size({"width": 360, "height": 700})
        for html in files.values():
            tab.set_content(html)
            boxes = tab.locator("html, section > .scroll")
            assert boxes.evaluate_all("all => all.map(e => e.scrollWidth - e.clientWidth)") == [
                0,
                0,
            ]
