from lagwise.evaluation.leaderboard import leaderboard
from lagwise.report.overview_page import comparison_page
from lagwise.report.tables import Table
from support.pages import ODD, Page, odd_run


def page_of(entries, failed, trials=None):
    board = leaderboard(entries, {ODD: 12.0}, failed, "Europe/Berlin")
    return Page(comparison_page(board, trials or {}, Table([], []), title=ODD))


def test_the_leader_its_lead_and_the_failures_are_named():
    run = odd_run()
    naive = run.forecasts.assign(forecast=run.evaluation.details["yesterday"])
    entries = {"naive": naive, ODD: run.forecasts}
    page = page_of(entries, {"lstm": "Install the extra."}, {ODD: run.tuning.trials})
    assert f"“{ODD}” had the least error" in page.text
    assert "too large to be chance" in page.text
    assert "lstm Install the extra." in page.text
    assert "12.0" in page.text
    assert "odd" not in page.values("id")
    assert list(page.figures) == ["convergence"]


def test_a_tie_is_not_called_a_win():
    page = page_of(dict.fromkeys(["a", "b"], odd_run().forecasts), {})
    assert "“a” and “b” tie" in page.text
    assert "plotly-gzip" not in page.values("id")


def test_when_every_entry_fails():
    assert "Every entry failed" in page_of({}, {"a": "No."}).text


def test_mape_is_left_out_where_the_load_comes_near_zero():
    table = odd_run().forecasts
    assert "MAPE is left out" not in page_of({"a": table}, {}).text
    near = table.assign(actual=table["actual"].mask(table.index == 0, 1e-3))
    assert "MAPE is left out" in page_of({"a": near}, {}).text
