import io

import pandas as pd
import pytest

import lagwise
from lagwise.report.files import pack
from lagwise.report.lags import change, side_by_side
from lagwise.store.retrains import RetrainStates
from lagwise.tracking.entries import run_entry
from support.intact import arrive
from support.operated import write_config
from support.pages import ODD, Page, odd_run
from support.servers import mlflow_template, prefect_server, workspace  # noqa: F401


def test_the_file_the_page_and_mlflow_have_one_ranking():
    run = odd_run()
    files, entry = pack(run), run_entry(run)
    table = pd.read_csv(io.StringIO(files.by_name()["lags.csv"]))
    assert entry.files["lags.csv"] == files.tables["lags.csv"] and set(table["series"]) == {
        f"'{ODD}"
    }
    assert table["lag"].tolist() == run.lags == run.lag_ranking["lag"].tolist()
    assert entry.params["best_lags"] == ",".join(map(str, run.lags))
    for row in table.itertuples():
        assert entry.metrics[f"error_rise/lag_{row.lag}"] == row.error_rise
        assert entry.metrics[f"frequency/lag_{row.lag}"] == row.frequency
        assert f"± {row.margin:.1f} {row.frequency:.0%} yes" in Page(files.page).text


def test_sets_stand_side_by_side_with_the_commonest_lag_first():
    table = side_by_side([("a", ["x", "y"]), ("b", ["y"]), ("c", ["y", "z", "x"])])
    assert table.header == ["lag", "a", "b", "c"]
    assert table.rows[:3] == [["y", "2", "1", "1"], ["x", "1", "–", "3"], ["z", "–", "–", "2"]]
    assert table.rows[3][1:] == ["2", "1", "3"]
    assert change(["x", "y"], ["y", "z"]) == "The latest search added “z”, and dropped “x”."
    assert "the same lags" in change(["x", "y"], ["y", "x"])


@pytest.mark.system
def test_a_retrains_page_shows_each_search_and_no_refit(tmp_path, workspace):  # noqa: F811
    for day, lags in (("01", ["1D", "2D"]), ("02", ["1D", "2D"]), ("03", ["1D", "7D"])):
        write_config(tmp_path, operations__retrain__tolerance=1000, features__lags=lags)
        arrive(f"2021-03-{day}")
        lagwise.retrain(config="lagwise.yaml")
    searches = RetrainStates("grid").read("load").searches
    assert [(one.day, len(one.lags)) for one in searches] == [("2021-02-28", 2), ("2021-03-02", 2)]
    newest = max(tmp_path.rglob("retrain.html"), key=lambda path: path.stat().st_mtime)
    text = Page(newest.read_text(encoding="utf-8")).text
    assert "added “same time last week”, and dropped “same time 2 days ago”" in text
    assert "lag 2 Mar 2021 28 Feb 2021" in text
