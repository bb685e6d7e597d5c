"""The real Chronos-2 on a few days, from the hub by name."""

import datetime as dt
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lagwise
from lagwise.flows.backfill import backfill
from lagwise.flows.training import train
from lagwise.models import chronos
from lagwise.tracking.registry import Registry
from support.commands import load_table, project, write_load
from support.extras import needs

pytestmark = [pytest.mark.system, *needs("chronos-2")]
SETTINGS = {"recipe": "pretrained", "search__method": "none"}


def test_it_is_tested_registered_and_forecasts_through_a_retrain_and_a_backfill(
    workspace, monkeypatch
):
    real, asked = chronos.predict, []
    monkeypatch.setattr(chronos, "predict", lambda *given: asked.extend(given[1]) or real(*given))
    own = project(write_load(days=60), **SETTINGS)
    train(own, "results")
    model = Registry("lagwise").load("load").model
    record, column = model.record[-7:], [*model.ensemble.members].index("chronos-2")
    assert np.abs(record.members[..., column] / record.actual - 1).mean() < 0.04
    assert (record.spread > 0).all()

    model.save("model")
    stored = json.loads(Path("model/model.json").read_text())["model"]["ensemble"]["members"]
    assert re.fullmatch("[0-9a-f]{40}", stored["chronos-2"]["revision"])
    assert sum(path.stat().st_size for path in Path("model").iterdir()) < 200_000
    [requirements] = workspace.root.rglob("requirements.txt")
    assert "lagwise[pretrained]" in requirements.read_text()

    live = lagwise.forecast()
    assert not live["warnings"].any()
    write_load(days=60, tomorrow=False)
    asked.clear()
    lagwise.retrain()
    assert Registry("lagwise").load("load").version.number == 2
    backfill(dt.date(2021, 2, 15), dt.date(2021, 2, 17), project=own)
    assert not asked


def test_a_folder_gives_what_the_hub_gives_and_without_it_the_others_forecast(tmp_path):
    folder, table = tmp_path / "weights", load_table(days=45)
    shutil.copytree(chronos.find(None, None).folder, folder)
    quick = {"search": "none", "select": [], "validation.length": "3D"}
    flags = {"recipe": "pretrained", "timezone": "Europe/Berlin", "test_start": "2021-02-15"}
    by_name, by_folder = (
        lagwise.train(table, settings=quick | {"model.pretrained.folder": given}, **flags)
        for given in (None, str(folder))
    )
    pd.testing.assert_frame_equal(by_folder.forecasts, by_name.forecasts)
    shutil.rmtree(folder)
    with pytest.warns(UserWarning, match="absent-member: The others forecast without chronos-2"):
        assert by_folder.model.forecast(table)["forecast"].notna().all()
