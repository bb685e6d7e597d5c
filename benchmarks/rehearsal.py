"""A year of real load, operated day by day through the real jobs, with seeded mishaps.

    python benchmarks/rehearsal.py DATA victoria --seed 1
    python benchmarks/rehearsal.py DATA distributor --calm

Every day a file of the last weeks arrives, with observed weather behind and any real forecast
ahead, and the forecast goes out. Every week the monitor and a retrain run. The forecast's page is
left out: it is made after the delivery, and would double the time. docs/checks.md has the results.
"""

import argparse
import os
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, chdir, contextmanager
from dataclasses import dataclass, field, replace
from functools import reduce
from pathlib import Path
from pkgutil import resolve_name
from typing import Any
from unittest import mock

import pandas as pd
import yaml

import lagwise
from hard_cases import HOUR, by_time
from lagwise.config.layers import nest
from lagwise.jobs.pages import Pages
from lagwise.tracking.registry import Registry
from mishaps import DAY, Mishap, scatter
from protocol import CASES

FAR = 3
"""Times the usual error."""
CHECKS = (
    "forecasting.checks.release:_checked",
    "forecasting.forecaster:ForecastHistory.sent",
    "forecasting.history:as_sent",
    "jobs.live:_stored",
    "cleaning.clean:_swaps",
    "cleaning.clean:wrong_weather",
    "cleaning.clean:find_anomalies",
)


@dataclass(frozen=True)
class Site:
    frame: pd.DataFrame
    """`load`, the observed `temperature`, and as `ahead` its forecast; by local time."""
    first: str
    days: int
    issue_time: str
    settings: dict[str, Any] = field(default_factory=dict)

    @property
    def issues(self) -> pd.DatetimeIndex:
        days = pd.date_range(f"{self.first} {self.issue_time}", periods=self.days)
        return (days - int(self.issue_time != "00:00") * DAY).tz_localize(self.frame.index.tz)


def victoria(folder: Path) -> Site:
    """By the hour, with the heat wave of January 2014. It has no weather forecasts."""
    frame = CASES["victoria"].read(folder).tz_convert("Australia/Melbourne")
    frame = frame.set_axis(["load", "temperature"], axis="columns").resample("h").mean()
    settings = {"calendar.country": "AU-VIC"}
    return Site(frame.assign(ahead=frame["temperature"]), "2014-01-01", 365, "00:00", settings)


def city(folder: Path) -> Site:
    """Its holidays are not known."""
    table = by_time(pd.read_csv(folder / "hard/postcovid_2017-2021.csv.gz")).tz_localize("UTC")
    frame = table[["load_kw", "temp", "temp_fc"]].set_axis(["load", "temperature", "ahead"], axis=1)
    return Site(frame, "2019-01-01", 365, "08:00")


def distributor(folder: Path) -> Site:
    """Its weather forecasts cover ten months. The year before borrows their errors."""
    table = pd.read_csv(folder / "hard/bigdeal2022_ldc1.csv.gz")
    times = pd.to_datetime(table["DATE"], format="%d-%b-%y", utc=True) + (table["Hour"] - 1) * HOUR
    frame = table[["LDC1", "T1", "T1_forecast"]].set_axis(["load", "temperature", "ahead"], axis=1)
    frame = frame.set_axis(times)
    errors = (frame["ahead"] - frame["temperature"]).shift(freq=-365 * DAY)
    frame["ahead"] = frame["ahead"].fillna(frame["temperature"] + errors.round(2))
    return Site(frame, "2018-01-02", 303, "10:00", {"calendar.country": "US"})


def delivered(truth: pd.DataFrame, now: pd.Timestamp, mishaps: Sequence[Mishap]) -> pd.DataFrame:
    """The file at `now`, through the next day to forecast."""
    frame = truth[truth.index < now.ceil("D") + pd.DateOffset(days=1)]
    past = frame.index < now
    ahead = frame["ahead"].fillna(frame["temperature"])
    frame = frame[["load"]].assign(temperature=frame["temperature"].where(past, ahead))
    for mishap in mishaps:
        if mishap.in_file(now) and (mishap.ahead or mishap.start < now):
            spoilt = mishap.applied(frame)
            # A file's fault shows in its readings, and leaves the weather ahead as it is.
            kept = frame[frame.index >= now] if len(spoilt) == len(frame) else frame[:0]
            frame = spoilt if mishap.ahead else pd.concat([spoilt[spoilt.index < now], kept])
    return frame.assign(load=frame["load"].where(frame.index < now)).rename_axis("time")


def rehearse(site: Site, mishaps: Sequence[Mishap], timer: "Timer | None" = None) -> pd.DataFrame:
    """A row for each day. It works in the current folder and workspace."""
    truth = reduce(
        lambda frame, one: one.applied(frame), (m for m in mishaps if m.real), site.frame
    )
    settings = site.settings | {
        "name": "rehearsal",
        "data": {"sources": "load.csv", "timezone": str(truth.index.tz), "target": "load"},
        "data.temperature": "temperature",
        "forecast.issue_time": site.issue_time,
        "operations.forecast.file": "sent.csv",
    }
    days, project = [], {"config": "lagwise.yaml"}
    for number, now in enumerate(site.issues):
        confirmed = (m for m in mishaps if m.confirmed and now > m.start + 3 * DAY)
        factors = {"clean": {"factors": {m.start.date(): m.confirmed for m in confirmed}}}
        Path("lagwise.yaml").write_text(yaml.safe_dump(nest(settings) | factors))
        file = delivered(truth, now, mishaps)
        file[now - 56 * DAY if number else None :].to_csv("load.csv", float_format="%.8g")
        if not number:
            lagwise.retrain(**project)
            first_model = Registry("rehearsal").load("load").model
        Path("sent.csv").unlink(missing_ok=True)
        with timer.forecast() if timer else ExitStack():
            _survived(lagwise.forecast, at=now.isoformat(), fallback=True, **project)
        days.append({"issued": now} | _score(truth["load"]) | _situation(now, mishaps))
        if number % 7 == 6:
            _survived(lagwise.monitor, **project)
            _survived(lagwise.retrain, **project)
    return _blamed(pd.DataFrame(days), site, first_model)


def _survived(job: Callable[..., object], **arguments: Any) -> None:
    try:
        job(**arguments)
    except lagwise.LagwiseError as error:
        print(f"{job.__name__} failed: {error}")


def _error(table: pd.DataFrame, load: pd.Series) -> float:
    """WAPE; against a load of zero, as a share of the forecast."""
    actual = load.reindex(pd.to_datetime(table["time"], utc=True)).to_numpy()
    scale = abs(actual).sum() or table["forecast"].abs().sum() or 1
    return float(100 * abs(actual - table["forecast"]).sum() / scale)


def _score(load: pd.Series) -> dict[str, Any]:
    if not Path("sent.csv").exists():
        return {"sent": False, "marks": ""}
    table = pd.read_csv("sent.csv", dtype={"fallback": "str", "warnings": "str"})
    actual = load.reindex(pd.to_datetime(table["time"], utc=True)).to_numpy()
    return {
        "sent": bool(table["forecast"].notna().all()),
        "marks": "+".join(table.loc[0, ["fallback", "warnings"]].dropna()),
        "error": _error(table, load),
        "held": 100 * ((table["q05"] <= actual) & (actual <= table["q95"])).mean(),
    }


def _situation(now: pd.Timestamp, mishaps: Sequence[Mishap]) -> dict[str, Any]:
    end = now.ceil("D") + DAY
    return {
        "mishap": ", ".join(one.name for one in mishaps if one.disturbs(now)),
        # Nothing can tell of a shutdown or a new level before it has begun.
        "unforeseeable": any(one.real and now <= one.start < end for one in mishaps),
    }


def _blamed(days: pd.DataFrame, site: Site, model: Any) -> pd.DataFrame:
    """A far-off forecast is a mishap's doing if the same day is not far off without any."""
    sound = (days["mishap"] == "") & ~days["unforeseeable"]
    limit = FAR * days.loc[sound, "error"].mean()
    far = (days["error"] > limit) & (days["marks"] == "") & ~days["unforeseeable"]
    calm = {}
    for number, now in days.loc[far, "issued"].items():
        with warnings.catch_warnings(action="ignore"):
            table = model.forecast(delivered(site.frame, now, ()), now)
        calm[number] = _error(table, site.frame["load"])
    days = days.assign(sound=sound, calm_error=pd.Series(calm, dtype=float))
    # Where both are about as far off, the limit only happens to lie between them.
    return days.assign(missed=far & (days["calm_error"] < (days["error"] / 1.25).clip(upper=limit)))


def summary(days: pd.DataFrame) -> dict[str, float]:
    sound = days[days["sound"]]
    later = sound[sound.index >= 30]
    return {
        "days": len(days),
        "without a forecast": int((~days["sent"]).sum()),
        "unmarked and far off by a mishap": int(days["missed"].sum()),
        "unforeseeable": int(days["unforeseeable"].sum()),
        "sound days": len(sound),
        "of them marked": int((sound["marks"] != "").sum()),
        "their WAPE, %": sound["error"].mean(),
        "held by the 90% interval from the second month, %": later["held"].mean(),
    }


@dataclass
class Timer:
    """The CPU time of the forecast jobs, and of the checks within them."""

    total: float = 0
    checks: float = 0
    busy: bool = False

    @contextmanager
    def forecast(self) -> Iterator[None]:
        with ExitStack() as stack:
            for name in CHECKS:
                timed = self._timed(resolve_name(f"lagwise.{name}"))
                stack.enter_context(mock.patch(f"lagwise.{name.replace(':', '.')}", timed))
            start = time.process_time()
            yield
            self.total += time.process_time() - start

    def _timed(self, function: Callable[..., Any]) -> Callable[..., Any]:
        def timed(*args: Any, **kwargs: Any) -> Any:
            outer, start, self.busy = not self.busy, time.process_time(), True
            result = function(*args, **kwargs)
            result = list(result) if isinstance(result, Iterator) else result
            if outer:
                self.checks, self.busy = self.checks + time.process_time() - start, False
            return result

        return timed


def main() -> None:
    sites = {site.__name__: site for site in (victoria, city, distributor)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of data")
    parser.add_argument("site", choices=sites)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--calm", action="store_true", help="no mishaps")
    parser.add_argument("--trial", action="store_true", help="the year before, to develop on")
    parser.add_argument("--days", type=int, help="fewer days, with the mishaps closer together")
    parser.add_argument("--out", type=Path, help="a CSV file for every day's row")
    given = parser.parse_args()
    site, timer = sites[given.site](given.data), Timer()
    site = replace(site, days=given.days or site.days)
    if given.trial:
        site = replace(site, first=f"{pd.Timestamp(site.first) - pd.DateOffset(years=1):%Y-%m-%d}")
    no_pages = mock.patch("lagwise.jobs.forecast._pages", lambda *_: Pages())
    with tempfile.TemporaryDirectory() as folder, chdir(folder), no_pages:
        os.environ["LAGWISE_HOME"] = folder
        days = rehearse(site, [] if given.calm else scatter(given.seed, site.issues), timer)
    if given.out:
        days.to_csv(given.out)
    notable = days[(days["marks"] != "") | ~days["sound"] | days["missed"]]
    print(notable.to_string(float_format="{:.1f}".format))
    share = {"the checks' time over the rest, %": 100 * timer.checks / (timer.total - timer.checks)}
    for label, value in (summary(days) | share).items():
        print(f"{label}: {value:.3g}")


if __name__ == "__main__":
    main()
