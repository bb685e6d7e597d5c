import pytest

from lagwise.errors import InputError
from lagwise.jobs.entries import plan_entries
from lagwise.search import SAMPLERS
from lagwise.store.projects import Project

PROJECT = Project(settings={"data.sources": ["load.csv"], "backtest.test_start": "2021-02-15"})


def test_recipes_paths_and_models_all_get_the_projects_origins(tmp_path):
    own = tmp_path / "own.yaml"
    own.write_text(
        "forecast: {horizon: 7D}\nbacktest: {test_start: 2021-01-01, refit: 7D}\nmodel: ar"
    )
    entries = plan_entries(PROJECT, ["gmdh", str(own), "naive", "plc-svm", "model:plc-svm"])
    methods = [config.model.method for config in entries.values()]
    assert methods == ["nu-svr", "ar", "naive", "plc-svm", "plc-svm"]
    assert entries["plc-svm"].features != entries["model:plc-svm"].features
    assert entries[str(own)].backtest.refit == "7D"
    timing = {(each.forecast.horizon, str(each.backtest.test_start)) for each in entries.values()}
    assert timing == {("1D", "2021-02-15")}


def test_varying_the_selector_gives_the_five_of_the_gmdh_paper():
    entries = plan_entries(PROJECT, ["gmdh"], "select")
    assert len(entries) == 5
    assert entries["correlation"].select[0].params == {}
    assert entries["mutual-information+gmdh"].select[0].params == {"share": 1 / 3}
    assert len({each.model_dump_json(exclude={"select"}) for each in entries.values()}) == 1


def test_varying_the_search_gives_each_the_same_budget_and_space():
    entries = plan_entries(PROJECT, ["aho-lasso"], "search")
    assert [each.search.method for each in entries.values()] == ["none", *SAMPLERS.entries]
    assert len({(each.search.trials, str(each.search.space)) for each in entries.values()}) == 1


def test_a_varied_search_is_judged_by_what_it_found():
    entries = plan_entries(PROJECT, ["auto"], "search=none,pso")
    assert [each.search.enabled for each in entries.values()] == [False, True]
    assert entries["pso"].search.caution == 0


def test_any_key_can_be_varied_for_several_recipes():
    entries = plan_entries(PROJECT, ["auto", "gmdh"], "backtest.refit=7D,soon")
    assert entries["gmdh backtest.refit=7D"].backtest.refit == "7D"
    assert isinstance(entries["auto backtest.refit=soon"], InputError)


@pytest.mark.parametrize(
    ("recipes", "vary", "message"),
    [
        ([], None, "Name what to compare"),
        (["auto", "lightgmb"], None, "Did you mean 'lightgbm'"),
        ([], "search=tpe,psoo", "Did you mean 'pso'"),
        ([], "model", "with its values"),
        ([], "forecast.horizon=1D,2D", "all entries share"),
    ],
)
def test_a_name_that_means_nothing_is_refused(recipes, vary, message):
    with pytest.raises(InputError, match=message):
        plan_entries(PROJECT, recipes, vary)
