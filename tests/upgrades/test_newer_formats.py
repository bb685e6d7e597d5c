"""What a later release stored is refused, and is neither mended, replaced nor added to."""

import json
import re
from pathlib import Path

import pyarrow.parquet as pq
import pytest

from lagwise import InputError, load_model
from lagwise.formats import FORMAT_VERSION
from lagwise.tracking.connection import connected
from lagwise.tracking.registry import model_name
from support.commands import lagwise
from support.intact import files, message

NEWER = FORMAT_VERSION + 1
PRESENT = Path(__file__).with_name(f"format-{FORMAT_VERSION}")
pytestmark = pytest.mark.parametrize("kept", [PRESENT], ids=[PRESENT.name], indirect=True)
FORECAST, RETRAIN = ["forecast"], ["retrain", "--search"]
BACKFILL = ["backfill", "--start", "2021-03-01", "--end", "2021-03-04"]
TRAIN = [
    *("train", "load.csv", "--name=grid", "--timezone=Europe/Berlin", "--target=Last Süd"),
    *("--temperature=temperature", "--set=select=[]", "--set=search.method=none"),
]


def make_newer(path):
    if path.suffix == ".json":
        path.write_text(json.dumps(json.loads(path.read_text()) | {"format": NEWER}))
        return
    table = pq.read_table(path)
    about = json.loads(table.schema.metadata[b"lagwise"]) | {"format_version": NEWER}
    pq.write_table(table.replace_schema_metadata({"lagwise": json.dumps(about)}), path)


def champion_in_mlflow():
    with connected() as client:
        name = model_name("grid", "Last Süd")
        return int(client.get_model_version_by_alias(name, "champion").version)


def stored(project):
    """Without what a job keeps about itself: that it failed, whom it read, and its page."""
    own = {"logbook.json", "names.json", "grounds"}
    return {path: data for path, data in files(project).items() if not own & {*path.parts[-2:]}}


@pytest.mark.parametrize(
    ("pattern", "commands"),
    [
        ("history/last*.parquet", [FORECAST, RETRAIN, BACKFILL, TRAIN]),
        ("forecasts/*/*.parquet", [FORECAST, BACKFILL]),
        ("project.json", [FORECAST, RETRAIN, BACKFILL, TRAIN]),
        ("retrains/*.json", [RETRAIN]),
        ("champion.json", [FORECAST, RETRAIN]),
        ("model.json", [FORECAST, RETRAIN]),
    ],
)
def test_it_is_refused_and_nothing_changes(registered, workspace, pattern, commands):
    for path in workspace.root.rglob(pattern):
        make_newer(path)
    before = stored(registered)
    for words in commands:
        assert "Upgrade Lagwise" in message(lagwise(*words), 2), words
        assert stored(registered) == before, words
        assert champion_in_mlflow() == 1


def test_training_does_not_replace_a_champion_that_a_later_release_made(registered):
    (pointer,) = registered.rglob("champion.json")
    make_newer(pointer)
    before = files(registered / "models")
    assert "Upgrade Lagwise" in message(lagwise(*TRAIN), 2)
    assert files(registered / "models") == before
    assert champion_in_mlflow() == 1


def test_a_regressor_has_a_version_of_its_own(kept):
    path = Path("models/eps-svr/model.json")
    path.write_text(re.sub(r'(?<="meta": \{"format": )\d+', "1000", path.read_text()))
    with pytest.raises(InputError, match="Upgrade Lagwise"):
        load_model(path.parent)
