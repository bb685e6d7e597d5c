"""An export that is still being written when a job reads it."""

import random
from pathlib import Path

from support.commands import lagwise
from support.intact import arrive, assert_intact, done, message, stored


def test_half_an_export_replaces_no_champion_and_leaves_no_false_reading(trained):
    source, seeded, first = Path("load.csv"), random.Random(8), stored()
    known = source.stat().st_size - 5 * 40
    arrive("2021-03-10")
    whole = source.read_bytes()

    source.write_bytes(whole[: seeded.randrange(known // 2, known)])
    assert "skipped" in done("retrain")
    assert assert_intact("2021-03-08", forecasts=1) == 1

    # The writer pauses: before its first byte, in the header, and at bytes of the new lines.
    in_a_load = whole.index(b",", whole.index(b"2021-03-08 11:00")) + 3
    for size in sorted([0, 9, in_a_load, *seeded.sample(range(known, len(whole)), 6)]):
        source.write_bytes(whole[:size])
        ended = lagwise("forecast", "--at", "2021-03-10")
        if ended.status:
            message(ended, 2)

    source.write_bytes(whole)
    done("forecast")
    assert assert_intact("2021-03-10", forecasts=2) == 1
    assert stored().iloc[:4].equals(first)
