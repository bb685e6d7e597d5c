"""The zone to work in when the user names none."""

import numpy as np

from lagwise.ingest.findings import Findings
from lagwise.ingest.tables.table import spread
from lagwise.ingest.time.timed import Timed
from lagwise.ingest.time.zones import HOUR, offsets_at

# One zone for each widespread pair of winter and summer offsets.
_STAND_INS = (
    *("Europe/Brussels", "Europe/London", "Europe/Athens", "America/New_York", "America/Chicago"),
    *("America/Denver", "America/Los_Angeles", "America/Halifax", "America/Santiago"),
    *("Australia/Sydney", "Australia/Adelaide", "Pacific/Auckland", "Asia/Kolkata"),
)


def assume_zone(timed: list[Timed], file_clock: str | None, findings: Findings) -> str:
    """A zone that keeps the days as the file writes them."""
    zone = _from_offsets(timed[0]) or file_clock or timed[0].convention.clock or "UTC"
    if zone.startswith(("UTC+", "UTC-")):
        hours = offsets_at(np.zeros(1), zone)[0] / HOUR
        zone = f"Etc/GMT{-hours:+.0f}" if hours.is_integer() else "UTC"
    if (timed[0].times["wall"] % 86_400 != 0).any():
        findings.warn(
            f"No time zone was given, so days and hours follow {zone}. Say where the load is, "
            "for example --timezone Europe/Helsinki."
        )
    return zone


def _from_offsets(timed: Timed) -> str | None:
    for name in timed.layout.date:
        if zone := getattr(getattr(timed.table.cells[name].dtype, "tz", None), "key", None):
            return str(zone)
    times = timed.times.iloc[spread(len(timed.times))].dropna(subset="offset")
    if times.empty:
        return None
    offsets = times["offset"].to_numpy(dtype=float)
    if np.ptp(offsets) == 0 and offsets[0] % HOUR == 0:
        return f"Etc/GMT{-offsets[0] / HOUR:+.0f}" if offsets[0] else "UTC"
    moments = np.clip(times["wall"].to_numpy() - offsets, 0, 4e9)
    return next((z for z in _STAND_INS if (offsets_at(moments, z) == offsets).all()), "UTC")
