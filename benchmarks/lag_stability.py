"""Whether the three best lags of each calm series stay, and what their ranking costs.

They are found with five seeds, and with the training data ending up to four weeks earlier.
"""

import argparse
import time
from collections import Counter
from datetime import timedelta
from pathlib import Path

import lagwise
from lagwise.pipeline.chain import choose_spec
from lagwise.pipeline.lag_ranking import rank_lags
from protocol import CASES, Case


def commonest(sets: list[list[int]]) -> str:
    lags, count = Counter(tuple(sorted(one[:3])) for one in sets).most_common(1)[0]
    return f"{lags} in {count} of {len(sets)}"


def measure(case: Case, folder: Path) -> None:
    began = time.process_time()
    run = lagwise.train(case.data(folder), **case.options())
    trained = time.process_time()
    rank_lags(run.problem, run.tuning.spec)
    share = (time.process_time() - trained) / (trained - began)
    print(f"{case.title}: the ranking takes {share:.1%} of a training's {trained - began:.0f} s")

    config = run.problem.config.updated({"search.method": "none"})  # It follows the selection.
    earlier = [case.test_start - timedelta(weeks=weeks) for weeks in range(5)]
    for key, values in (("seed", range(5)), ("backtest.test_start", earlier)):
        chosen = [choose_spec(run.series, config.updated({key: one})).selection for one in values]
        best = commonest([one.ranking["lag"].tolist() for one in chosen])
        kept = commonest([one.lags for one in chosen])
        print(f"  by {key}: of all candidates {best}; of those kept {kept}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of benchmark data")
    data = parser.parse_args().data
    for one in CASES.values():
        measure(one, data)
