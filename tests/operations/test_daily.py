import pytest

from lagwise.config import load_config
from lagwise.operations.daily import Champion, Order, forecast_day
from lagwise.store.forecasts import ForecastStore, standing
from lagwise.store.workspace import Workspace
from support.operated import write_config, write_load
from support.trained import local, model_until


@pytest.mark.parametrize(("registered", "kind"), [("03-08", "live"), ("03-11", "hindsight")])
def test_a_late_run_goes_out_and_counts_only_if_its_model_existed(
    tmp_path, monkeypatch, registered, kind
):
    monkeypatch.setenv("LAGWISE_HOME", str(tmp_path / "home"))
    write_config(tmp_path, operations__forecast__file="latest.csv")
    write_load(tmp_path, "2021-03-15")
    champion = Champion(model_until("2021-03-10"), "1", local(f"2021-{registered}"))
    order = Order(scheduled=local("2021-03-09 00:10"), fallback=True)
    day = forecast_day(load_config(tmp_path / "lagwise.yaml"), lambda name: champion, order)
    stored = ForecastStore(Workspace.current().project("grid")).read("load")
    assert set(stored["kind"]) == {kind}
    assert day.places == [str(tmp_path / "latest.csv")]
    assert standing(stored).empty == bool(day.notes) == (kind == "hindsight")
