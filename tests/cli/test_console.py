import pytest

from lagwise.cli.console import out, show_table

HEADER, ROWS = ["series", "state", "MAE"], [["north", "stale, not judged", "1.5"], ["b", "", "2"]]


@pytest.mark.parametrize("width", range(10, 40))
def test_a_table_breaks_no_word_however_narrow_the_terminal(capsys, monkeypatch, width):
    monkeypatch.setattr(out, "_width", width)
    show_table(HEADER, ROWS, left=2)
    shown = capsys.readouterr().out
    assert all(word in shown for word in ("north", "state", "stale,", "judged", "1.5"))
    assert ("north: state stale, not judged; MAE 1.5\nb: MAE 2" in shown) == (width < 23)
