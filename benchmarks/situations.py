"""`auto` away from its home ground. Rewrites its table in docs/accuracy.md."""

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import lagwise
import page
from protocol import CASES


def situations(folder: Path) -> Iterator[tuple[str, Any, dict[str, Any]]]:
    """Each situation's label, its data, and the keywords of `lagwise.backtest`."""
    case = CASES["new-england"]
    load = case.read(folder).tz_convert(case.timezone)
    place = {"timezone": case.timezone, "country": case.country}
    weather = place | {"temperature": "temperature"}
    autumn = {"test_start": "2014-10-01"}
    germany = {"timezone": "Europe/Berlin", "country": "DE"}

    yield "Three months of history (New England)", load["2014-07":"2014-11"], weather | autumn
    yield "No temperature (New England)", load["2013":][["load"]], place | autumn
    for label, horizon in (("Hour ahead", "1h"), ("Week ahead", "7D")):
        settings = {"settings": {"forecast.horizon": horizon}}
        yield f"{label} (New England)", load["2013":], weather | autumn | settings
    yield "Daily (New England)", load.resample("D").mean(), weather
    yield "Monthly (US industry)", folder / "papers/MER_T02_01.csv", {"target": "TXEIBUS"}
    yield "15 minutes (Germany)", folder / "layouts/entsoe_DE_2017.csv", germany
    net = germany | {"target": "Residuallast"}
    yield "Net load that crosses zero (Germany)", folder / "layouts/smard_2024_hourly.csv", net


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of data")
    rows = []
    for label, data, options in situations(parser.parse_args().data):
        scores = lagwise.backtest(data, **options).metrics
        naive = min(baseline["mae"] for baseline in scores["baselines"].values())
        ratio, coverage = scores["mae"] / naive, scores["coverage_90"]
        rows.append([label, f"{scores['wape']:.2f}", f"{ratio:.2f}", f"{coverage:.0f}"])
        print(*rows[-1], file=sys.stderr)
    block = page.table(["", "WAPE, %", "MAE ÷ best naive", "90% interval covers, %"], rows)
    print(block)
    page.rewrite("situations", block)


if __name__ == "__main__":
    main()
