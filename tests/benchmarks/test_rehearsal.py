"""The rehearsal, cut down to a month of the bundled sample."""

from importlib import resources

import pandas as pd
import pytest

from mishaps import scatter
from rehearsal import Site, rehearse, summary
from support.servers import mlflow_template, prefect_server, workspace  # noqa: F401

MISHAPS = {
    "new unit": "new-unit",
    "load hours late": "late-load",
    "swapped columns": "meter-fault",
    "weather in other degrees": "no-weather+wrong-weather",
}


@pytest.mark.system
def test_every_day_has_a_forecast_and_just_the_mishaps_are_marked(workspace):  # noqa: F811
    sample = pd.read_csv(resources.files("lagwise.data") / "victoria.csv", index_col=0)
    sample.index = pd.to_datetime(sample.index, utc=True).tz_convert("Australia/Melbourne")
    frame = (
        sample.set_axis(["load", "temperature"], axis=1)["2014-01":"2014-06"].resample("h").mean()
    )
    frame["load"] *= 1000
    settings = {"calendar.country": "AU-VIC", "search.method": "none", "select": []}
    site = Site(frame.assign(ahead=frame["temperature"]), "2014-04-14", 33, "10:00", settings)
    days = rehearse(site, scatter(0, site.issues, list(MISHAPS)))
    found = summary(days)
    assert found["sound days"] >= 9
    assert found["without a forecast"] == found["unmarked and far off by a mishap"] == 0
    assert found["of them marked"] == 0
    for name, mark in MISHAPS.items():
        assert (
            days.loc[days["mishap"].str.contains(name), "marks"]
            .str.contains(mark, regex=False)
            .any()
        )
