"""The pages that the daily jobs leave in MLflow and in `--out`."""

import re
from pathlib import Path
from urllib.parse import urlsplit

import pandas as pd
import pytest

import lagwise
from lagwise.flows.backfill import backfill
from lagwise.jobs import pages
from lagwise.jobs.results import Summary
from lagwise.store.projects import Project
from lagwise.tracking.runs import TrackedRun
from support.commands import load_table
from support.operated import write_config
from support.pages import ODD, Page
from support.servers import mlflow_runs

SMALL = 40_000
"""Bytes. Two such pages a day are 30 MB a year."""


def write_load(days, **more):
    """Six-hourly load for `days` from 2021-01-04, and the temperature of the day after."""
    table = load_table(days=70).iloc[: 4 * (days + 1)].copy()
    table.iloc[-4:, 0] = None
    table.assign(**{name: factor * table["load"] for name, factor in more.items()}).to_csv(
        "load.csv"
    )


def logged(name, experiment="grid", which=-1):
    """A file of one of the experiment's runs that are no child, by default the newest."""
    run = [r for r in mlflow_runs(experiment) if "mlflow.parentRunId" not in r.data.tags][which]
    return Path(urlsplit(run.info.artifact_uri).path, name).read_text(encoding="utf-8")


def test_a_retrains_page_tells_a_first_model_a_refit_and_a_refusal(workspace, tmp_path):
    write_config(tmp_path)
    write_load(55)
    lagwise.retrain(config="lagwise.yaml")
    assert "Promoted: version 1 is the champion" in Page(logged("retrain.html")).text

    write_load(56)
    lagwise.retrain(config="lagwise.yaml")
    page, scores = Page(html := logged("retrain.html")), mlflow_runs("grid")[-1].data.metrics
    assert "Refitted: version 2 is the champion" in page.text
    assert "The model before" not in page.text
    shown = re.search(r"\(challenger\) (\S+)", page.text)[1]
    assert float(shown) == pytest.approx(scores["challenger/mae"], rel=1e-3)
    assert len(html) < SMALL

    write_config(tmp_path, features__inputs=["weekday_is_*"], features__always=[])
    lagwise.retrain(config="lagwise.yaml")
    text = Page(logged("retrain.html")).text
    assert "Refused: version 2 stays the champion" in text
    assert "The model before (champion)" in text


def test_a_backfills_page_has_its_scores_and_its_worst_day(workspace, tmp_path):
    write_config(tmp_path)
    write_load(69)
    project = Project(config_file="lagwise.yaml")
    rows = backfill("2021-02-22", "2021-03-14", project=project, out="out").data.dropna(
        subset="actual"
    )
    html = Path("out/backfill.html").read_text(encoding="utf-8")
    assert html == logged("backfill.html")
    assert len(html) < SMALL
    errors, text = 100 * (rows["forecast"] / rows["actual"] - 1).abs(), Page(html).text
    daily = errors.groupby(rows["time"].dt.date).mean()
    assert f"MAPE {errors.mean():.2f}%" in text
    assert f"interval {daily.idxmax():%a %-d %b} backfill {daily.max():.2f}%" in text
    assert "The week around the worst day" in text

    backfill("2021-03-14", "2021-03-14", project=project, out="out")
    assert "nothing is scored yet" in Path("out/backfill.html").read_text(encoding="utf-8")


def test_many_series_get_a_table_that_links_to_their_pages(workspace, tmp_path):
    write_config(tmp_path, data__target=["load", ODD])
    write_load(55, **{ODD: 2})
    lagwise.backfill("2021-02-22", "2021-02-24", config="lagwise.yaml")
    table = Page(logged("backfill.html"))
    own = [Page(logged(link)) for link in table.values("href") if link.startswith("series/")]
    assert [ODD in page.text for page in (table, *own)] == [True, True, False]
    assert not any("odd" in page.values("id") for page in (table, *own))


def test_a_fleets_pages_are_few_and_a_fault_in_one_is_only_a_note(workspace):
    many = pages.PeriodPages("retrain", 1000)
    summary = Summary(["series", "decision"], [[str(n), "promoted"] for n in range(100)])
    many.add("broken", lambda: 1 / 0)
    for number in range(100):
        many.add(str(number), lambda: "page", routine=number % 2 == 0)
    with TrackedRun("grid", "retrain") as run:
        files = many.log(summary, run)
    assert list(files) == [
        *(f"series/{n}.html" for n in range(1, 2 * pages.FEW, 2)),
        "retrain.html",
    ]
    assert "broken: the page could not be made" in summary.notes[0]


def test_an_adjustment_and_its_withdrawal_each_renew_the_forecasts_page(workspace, tmp_path):
    write_config(tmp_path)
    write_load(55)
    lagwise.retrain(config="lagwise.yaml")
    lagwise.forecast()
    day = lagwise.adjust("2021-02-28 12:00", "18:00", add=500, reason=ODD)
    page = Page(logged("forecast.html", "grid daily"))
    assert "adjusted" in page.values("id")
    assert ODD in page.text
    assert "odd" not in page.values("id")
    assert f"Peak {day['forecast'].max():,.0f} at 12:00" in page.text
    assert "Adjusted by hand +125 +500" in page.text
    assert len(logged("adjustments.csv", "grid daily").splitlines()) == 2

    lagwise.adjust(withdraw=1, reason="Called off")
    assert "adjusted" not in Page(logged("forecast.html", "grid daily")).values("id")


def test_todays_page_keeps_its_reasons_once_tomorrow_is_forecast(workspace, tmp_path):
    write_config(tmp_path, forecast__issue_time="06:00")
    write_load(53)
    lagwise.retrain(config="lagwise.yaml")
    table = load_table(days=70).iloc[: 4 * 56].copy()
    table.iloc[-7:, 0] = None
    table.to_csv("load.csv")
    for day in (26, 27):
        lagwise.forecast(at=f"2021-02-{day} 06:00")
    lagwise.adjust("2021-02-27 12:00", "18:00", add=500, reason="A match")
    assert "Why it differs" in Page(logged("forecast.html", "grid daily")).text


def test_a_forecasts_page_says_why_and_its_parts_add_up(workspace, tmp_path):
    write_config(tmp_path)
    write_load(57)
    lagwise.retrain(config="lagwise.yaml")
    table = pd.read_csv("load.csv")
    table.loc[table.index[-4:], "temperature"] = table["temperature"].iloc[-8:-4].to_numpy() - 5
    table.to_csv("load.csv", index=False)
    same = lagwise.forecast(shift={"temperature": 5})["forecast"].mean()
    cold = lagwise.forecast()["forecast"].mean()

    html = logged("forecast.html", "grid daily")
    why = Page(html).text.partition("Why it differs")[2].partition("A like day is")[0]
    like, *parts, total = (
        float(mean.replace(",", "").replace("−", "-"))
        for mean in re.findall(r"(?<!against) ([+−]?[\d,]+) [+−]?[\d,]+ (?=[A-Z]|$)", why)
    )
    assert "the last like day, Mon 1 Mar" in why
    assert like == round(table["load"].iloc[-8:-4].mean())
    assert like + sum(parts) == total == round(cold)
    assert parts[0] == pytest.approx(cold - same, abs=1)
    assert parts[0] > 20
    assert "The weather Temperature" in Page(html).text
    assert len(html) < SMALL


def notices(which, name="forecast.html"):
    """What a daily run's page says of newer forecasts, and the runs that it links to."""
    page = Page(logged(name, "grid daily", which))
    runs = [run.info.run_id for run in mlflow_runs("grid daily")]
    links = re.findall(r"\?page=(\w+)/", " ".join(page.values("href")))
    said = re.findall(r"Superseded (.*?) on \d+ \w+ \d+ at .*? Open the newer", page.text)
    return [(text, runs.index(run)) for text, run in zip(said, links, strict=True)]


def test_a_page_says_when_a_newer_forecast_of_its_times_has_gone_out(workspace, tmp_path):
    write_config(tmp_path)
    write_load(55)
    lagwise.retrain(config="lagwise.yaml")
    lagwise.forecast()
    lagwise.forecast(shift={"temperature": 5})
    assert notices(0) == []
    lagwise.adjust("2021-02-28 12:00", "18:00", add=500, reason="A match")
    lagwise.adjust(withdraw=1, reason="Called off")
    write_load(56)
    lagwise.forecast()  # Of the next day.
    said = "A newer forecast went out"
    assert [notices(run) for run in range(4)] == [[(said, 1)], [(said, 2)], [], []]


def test_of_many_series_only_the_pages_of_the_one_that_changed_are_superseded(workspace, tmp_path):
    write_config(tmp_path, data__target=["load", "twice"])
    write_load(55, twice=2)
    lagwise.retrain(config="lagwise.yaml")
    lagwise.forecast()
    for name in ("twice", "load"):
        assert notices(0, "series/load.html") == []
        lagwise.adjust("2021-02-28 12:00", "18:00", add=500, reason="A match", series=[name])
    assert [run for _, run in notices(0, "series/twice.html")] == [1]
    assert [(text.split()[4], run) for text, run in notices(0)] == [("'load'", 2), ("'twice'", 1)]
    assert notices(1) == []
