"""The pages in Chromium, with no network."""

from dataclasses import replace

import pytest

from lagwise.report.files import OverviewWriter, pack
from lagwise.report.page import with_plotly
from support.browser import open_page
from support.pages import ODD, odd_run

pytestmark = pytest.mark.system

VIEW = "document.querySelector('[data-chart=forecast]').layout.xaxis.range"
OVERFLOW = "document.documentElement.scrollWidth - document.documentElement.clientWidth"


@pytest.fixture
def tab():
    """A tab in a zone far from the series', which fails its test on any error or request."""
    faults = []
    with open_page(offline=True, timezone_id="Pacific/Auckland") as tab:
        tab.on("pageerror", lambda error: faults.append(error))
        tab.on("request", lambda sent: sent.url.startswith("http") and faults.append(sent))
        yield tab
    assert not faults


def test_the_report_draws_in_a_sandboxed_frame_as_in_mlflow(tab):
    tab.set_content('<iframe sandbox="allow-scripts" style="width: 100%; height: 95vh"></iframe>')
    show = "html => frames[0].location = URL.createObjectURL(new Blob([html], {type: 'text/html'}))"
    with tab.expect_event("framenavigated"):
        tab.evaluate(show, with_plotly(pack(odd_run()).page))
    frame = tab.frames[1]
    frame.wait_for_selector("body[data-drawn]")

    assert frame.locator(".chart").count() == frame.locator(".chart:has(.trace)").count() > 15
    assert frame.inner_text("h1") == ODD
    assert frame.text_content("[data-chart=forecast] .ytitle").startswith(ODD[:40])
    assert not frame.locator("#odd").count()

    # The first bar is the test period's first day, whatever the browser's zone.
    frame.locator("[data-chart=error_over_time] .point").first.click(force=True)
    frame.wait_for_function(f"{VIEW}[1].startsWith('2021-10-21')")
    assert frame.evaluate(VIEW)[0].startswith("2021-10-18")

    tab.set_viewport_size({"width": 390, "height": 800})
    frame.wait_for_function(f"{OVERFLOW} <= 0")


def test_a_fleet_sorts_and_links_to_pages_that_draw_and_print(tab, tmp_path):
    files = pack(odd_run())
    with OverviewWriter(tmp_path) as out:
        out.fail("a", "No load.")
        for name, mae in {"b": 1000.0, "c/..": 9.0, "d": None}.items():
            out.add(replace(files, name=name, summary=files.summary | {"mae": mae}))
    tab.goto((tmp_path / "report.html").as_uri())
    tab.get_by_role("button", name="MAE").click()
    names = [text.split()[0] for text in tab.locator(".overview td:first-child").all_inner_texts()]
    assert names == ["c/..", "b", "a", "d"]

    tab.get_by_role("link", name="c/..").click()
    tab.wait_for_selector("body[data-drawn]")
    widths = tab.evaluate(
        """() => {
            dispatchEvent(new Event('beforeprint'));
            return [...document.querySelectorAll('.main-svg')].map(svg => svg.clientWidth);
        }"""
    )
    assert max(widths) == 700
