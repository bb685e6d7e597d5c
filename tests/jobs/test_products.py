"""Several products in one project, as its user sees them."""

import json
import signal
import sqlite3
from contextlib import closing
from functools import partial
from pathlib import Path

import pandas as pd
import pytest

import lagwise as api
from lagwise.config.loading import load_config
from lagwise.store.projects import Project, remember
from lagwise.tracking.connection import connected
from support.commands import lagwise
from support.forks import Command, die_at, linux_only
from support.intact import done, message
from support.pages import Page
from support.site import GRID, LOAD, TRAINED, at, before, configure, export, in_file, trained

pytestmark = pytest.mark.usefixtures("workspace")
INTRADAY = {"horizon": "12h", "stride": "6h", "file": "intraday.csv", "sql": None}
PRODUCTS = {"intraday": INTRADAY, "day-ahead": None}


def with_products():
    """A project that has sent one forecast, and then gains products."""
    trained()
    api.forecast(**GRID)
    configure(products=PRODUCTS)
    return api.retrain(**GRID)


def recalled(product, **given):
    return Project(**given).of_product(product).recall()


def test_a_product_has_the_projects_settings_but_for_its_own_also_once_they_are_remembered():
    configure(products=PRODUCTS, forecast__delay="6h")
    remember(recalled("intraday", config_file="lagwise.yaml"))
    for given in ({"config_file": "lagwise.yaml"}, {}):
        own, other = (recalled(name, **given) for name in PRODUCTS)
        assert [(one.forecast.horizon, one.forecast.delay) for one in (own, other)] == [
            ("12h", "6h"),
            ("1D", "6h"),
        ]
        assert own.operations.forecast.file == str(Path("intraday.csv").absolute())
        assert (own.operations.forecast.sql, other.operations.forecast.destinations) == (
            None,
            ["file", "sql"],
        )
        flagged = recalled("intraday", settings={"forecast.horizon": "18h"}, **given)
        assert flagged.forecast.horizon == "18h"


def test_a_products_password_is_neither_remembered_nor_sent_to_workers(workspace):
    configure(products={"bid": {"sql": {"url": "postgresql://desk:hunter2@db/grid"}}})
    remember(config := recalled("bid", config_file="lagwise.yaml"))
    assert "hunter2" in config.model_dump_json()
    assert "hunter2" not in config.for_workers().model_dump_json()
    assert "hunter2" not in (workspace.project("grid") / "project.json").read_text()


@pytest.mark.parametrize(
    ("products", "words", "told"),
    [
        (PRODUCTS, "forecast --product intrday", "no product 'intrday'. Did you mean 'intraday'?"),
        (PRODUCTS, "status --product x", "Choose from: day-ahead, intraday."),
        ({}, "score --product x", "no product 'x'. The config has no `products`."),
        (PRODUCTS, "rollback", "Name one of the products day-ahead, intraday with --product."),
        ({"a": {}, "b": {"sql": None}}, "forecast", "a and b would go to the same file"),
        ({"a": {}, "b": {"file": None}}, "status", "a and b would go to the same table"),
        ({"a": {"horizn": "1h"}}, "forecast", "products.a: Unknown key 'horizn'. Did you mean"),
        ({"../a": {}}, "forecast", "Name a product like day-ahead"),
        (PRODUCTS, "status --set continued_as=dayahead", "Did you mean 'day-ahead'?"),
        (
            {"a": {}, "b": {"file": "forecasts.csv", "sql": None}},
            "forecast --product a --out .",
            "forecasts.csv is products.b.file.",
        ),
        ({"intraday": INTRADAY}, "forecast", '`main: {issue_time: "00:00", horizon: 1D}`'),
    ],
)
def test_a_mistake_gets_one_message(products, words, told):
    trained()
    configure(products=products)
    assert told in message(lagwise(*words.split()), 2)


def test_a_project_with_one_forecast_shows_and_stores_nothing_of_products(workspace):
    trained()
    assert "product" not in api.forecast(**GRID)
    assert "product" not in in_file()
    assert "product" not in (workspace.project("grid") / "project.json").read_text()
    assert not (workspace.project("grid") / "products").exists()
    assert "product" not in lagwise("status").out.lower()


def test_a_project_that_gains_products_goes_on_with_its_champion_record_and_table():
    decisions = with_products().set_index("product")["decision"].to_dict()
    assert decisions == {"day-ahead": "skipped", "intraday": "promoted"}
    export(before("2021-02-23"))
    sent = api.forecast(**GRID)
    assert sent["product"].value_counts().to_dict() == {"day-ahead": 4, "intraday": 2}
    assert {*sent["model_version"]} == {"1"}
    for name, file in (("day-ahead", "latest.csv"), ("intraday", "intraday.csv")):
        written = pd.read_csv(file)
        assert {*written["product"]} == {name}
        assert [*written["forecast"]] == pytest.approx([*sent["forecast"][sent["product"] == name]])
    with closing(sqlite3.connect("sent.db")) as database:
        counts = database.execute("SELECT product, count(*) FROM forecasts GROUP BY 1").fetchall()
    assert counts == [(None, 4), ("day-ahead", 4)]

    # Which product that is stays settled, whatever its timing becomes.
    configure(products=PRODUCTS | {"a-new-one": {"file": None, "sql": None}})
    export(before("2021-02-24"))
    scores = api.score(**GRID).query("series.isna() and lead.isna()")
    assert scores.set_index("product")["points"].to_dict() == {"day-ahead": 8, "intraday": 2}
    assert {*api.score(product="intraday", **GRID)["product"]} == {"intraday"}
    status = json.loads(lagwise("status", "--json").out)
    champions = {row["product"]: bool(row["champion"]) for row in status["series"]}
    assert champions == {"a-new-one": False, "day-ahead": True, "intraday": True}
    assert "a-new-one: There is no model" in lagwise("status").out


def test_a_record_without_a_training_is_kept_too():
    configure()
    export(before(TRAINED))
    api.forecast(fallback=True, **GRID)
    configure(products=PRODUCTS)
    export(before("2021-02-23"))
    assert {*api.score(**GRID)["product"]} == {"day-ahead"}


def test_a_product_that_fails_holds_no_other_up():
    trained()
    configure(products={"early": INTRADAY, "late": {}})
    told = message(lagwise("forecast"), 2)
    assert "1 of 2 products failed: early: 'load' has no champion model for early" in told
    assert len(in_file()) == 4


def test_each_product_has_its_own_backfill_monitor_and_page():
    with_products()
    rows = api.backfill("2021-02-19", "2021-02-20", **GRID)
    assert rows.groupby("product")["issued"].nunique().to_dict() == {"day-ahead": 2, "intraday": 8}
    assert [*api.monitor(**GRID)["product"]] == ["day-ahead", "intraday"]
    assert "Product intraday" in done("forecast", "--out", "today")
    page = Page(Path("today/intraday/forecast.html").read_text()).text
    assert "All products" in page
    assert "22 Feb 00:00 to Mon 22 Feb 18:00" in page
    assert "every product's newest forecast" in page


@pytest.mark.parametrize(
    "killed_at",
    [None, pytest.param("/products/intraday/forecasts/", marks=[linux_only, pytest.mark.system])],
)
def test_an_adjustment_moves_every_product_or_none(killed_at):
    with_products()
    api.forecast(product="intraday", **GRID)
    words = ["adjust", "--start", f"{TRAINED} 06:00", "--add", "40", "--reason", "Match"]
    if killed_at:
        ended = Command(*words, before=partial(die_at, killed_at, 1, 0)).wait()
        assert ended.status == -signal.SIGKILL
        api.monitor(**GRID)
    else:
        done(*words)

    def added():
        tables = map(in_file, ("latest.csv", "intraday.csv"))
        return [[*(one["forecast"] - one["model_forecast"]).round()] for one in tables]

    assert added() == [[0, 40, 40, 40], [0, 40]]
    assert {*api.adjust(withdraw=1, reason="Off", **GRID)["product"]} == {*PRODUCTS}
    assert added() == [[0] * 4, [0] * 2]


def test_an_adjustment_on_the_day_leaves_the_bid_of_the_eve_as_it_went_out():
    configure(products={"bid": {"issue_time": "06:00"}, "intraday": INTRADAY})
    export(before("2021-02-21 06:00"))
    api.retrain(**GRID)
    api.forecast(product="bid", **GRID)
    first = api.adjust(f"{TRAINED} 12:00", add=10, reason="Fair", **GRID)
    sent = Path("latest.csv").read_bytes()
    assert b"Fair" in sent
    export(before(f"{TRAINED} 06:00"))
    api.forecast(product="intraday", **GRID)
    later = api.adjust(f"{TRAINED} 12:00", add=40, reason="Match", **GRID)
    assert ({*first["product"]}, {*later["product"]}) == ({"bid"}, {"intraday"})
    assert "What bid sent for a period that has begun stays" in later.attrs["notes"][-1]
    assert Path("latest.csv").read_bytes() == sent
    assert [*in_file("intraday.csv")["adjustment"]] == ["", "Fair; Match"]


def test_a_days_forecasts_share_one_run_that_shows_the_newest_and_all_stay_on_record():
    with_products()
    export(before("2021-02-23 06:00"))
    for time in ("22 00:00", "22 06:00", "22 18:00", "22 12:00", "23 00:00"):
        api.forecast(at=f"2021-02-{time}", product="intraday", **GRID)
    with connected() as client:
        experiment = client.get_experiment_by_name("grid intraday daily").experiment_id
        shown = [
            pd.read_csv(client.download_artifacts(run.info.run_id, "forecasts.csv"))["issued"][0]
            for run in client.search_runs([experiment])
        ]
    assert [*map(pd.Timestamp, shown)] == [at("2021-02-23"), at("2021-02-22 18:00")]
    export(before("2021-02-24"))
    assert api.score(product="intraday", **GRID)["points"][0] == 10


def test_one_products_prices_are_no_input_of_another():
    products = {"bid": {"costs": {"short": "premium", "long": 1}}, "intraday": INTRADAY}
    configure(products=products, select=[], features__inputs=["load_*", "known:*"])
    before(TRAINED).to_frame().assign(premium=before(TRAINED, LOAD) / 100).to_csv("load.csv")
    run = api.backtest(product="intraday", **GRID)
    assert "known:premium" in run.series.covariates
    assert not [name for name in run.inputs if "premium" in name]
    with pytest.raises(api.InputError, match="Name one of the products"):
        api.backtest(**GRID)


def test_the_example_has_a_bid_and_an_intraday_product():
    config = load_config(Path(__file__).parents[2] / "conf/examples/trading.yaml")
    assert [one.forecast.stride for one in config.each_product()] == [None, "15min"]
