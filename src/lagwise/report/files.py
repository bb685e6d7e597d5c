"""The files that a run leaves in `--out`."""

import json
from pathlib import Path
from typing import Any

from lagwise.pipeline.run import Run
from lagwise.report.tables import write_csv
from lagwise.store.atomic import write_text


def write_run(run: Run, folder: Path) -> None:
    name = run.series.name
    write_csv(run.forecasts, folder / "forecasts.csv")
    write_json({name: run.selection.summary()}, folder / "lags.json")
    write_json({name: run.metrics}, folder / "metrics.json")


def write_json(value: Any, path: Path) -> None:
    write_text(path, json.dumps(value, indent=2, ensure_ascii=False, allow_nan=False) + "\n")
