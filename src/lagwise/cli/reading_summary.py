"""What `inspect` and `init` print about a reading."""

import shlex
from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd

from lagwise.cleaning.anomaly import COPY, NEVER, OFF, SWAPPED
from lagwise.cleaning.clean import Cleaned, clean
from lagwise.cleaning.weather_faults import WRONG
from lagwise.cli.console import heading, say, show_table
from lagwise.config.project import Config
from lagwise.errors import InputError, counted, some
from lagwise.forecasting.checks.load import belied_flag, level_shift_flag
from lagwise.forecasting.lateness import delay_hours
from lagwise.ingest import Finding, Reading
from lagwise.ingest.weather.joining import columns_of
from lagwise.ingest.weather_units import STANDARD
from lagwise.series import LOAD, WEATHER, LoadSeries, measured
from lagwise.store.totals import hierarchy_of, known_series

_SERIES_IN_DETAIL = 3
_FINDINGS_SHOWN = 12
_PLURALS = {COPY: "copies", OFF: OFF, SWAPPED: "swapped"}


def show_reading(reading: Reading, config: Config) -> None:
    """Print how the files were read, each series, and the notes and warnings."""
    heading("How it was read")
    width = max(map(len, reading.conclusions))
    for topic, text in reading.conclusions.items():
        say(f"  {topic:<{width}}  {text}")
    if len(reading.series) <= _SERIES_IN_DETAIL:
        for series in reading.series:
            _show_series(series, config)
    else:
        _show_fleet(reading.series, config)
    if config.fleet.totals and len(reading.series) > 1:
        _show_totals(reading, config)
    failures = [Finding(text, series=name) for name, text in reading.failed.items()]
    many = len(reading.series) + len(failures) > 1
    _show_findings("Not read", failures, many, "red")
    _show_findings("Notes", [f for f in reading.findings if not f.warning], many, None)
    _show_findings("Warnings", [f for f in reading.findings if f.warning], many, "yellow")
    if reading.unused_weather:
        say("")
    for kind, (name, *_) in reading.unused_weather.items():
        what = "a temperature" if kind == "temperature" else kind
        say(f"{name!r} looks like {what}. To use it: --{kind} {shlex.quote(name)}")
    _suggest_delay(reading.series, config)


def _suggest_delay(fleet: list[LoadSeries], config: Config) -> None:
    """Suggest `--delay` by the series that is least late, since the others may only have a gap."""
    now = pd.Timestamp.now("UTC")
    if hours := min((delay_hours(series, now, config) or 0 for series in fleet), default=0):
        say(
            f"\nWith forecasts issued at {config.forecast.issue_time}, the load is about {hours} h "
            f"behind. If it always is, add --delay {hours}h."
        )


def _local(time: pd.Timestamp, series: LoadSeries) -> str:
    local = time.tz_convert(series.timezone)
    timed = series.step.unit == "minute"
    return str(local.isoformat(timespec="minutes") if timed else local.date())


def _number(value: float) -> str:
    return f"{value:,.3f}".rstrip("0").rstrip(".") if abs(value) >= 1 else f"{value:.4g}"


def _plural(reason: str) -> str:
    return _PLURALS.get(reason, f"{reason}s")


def _cleaned(series: LoadSeries, config: Config) -> Cleaned:
    try:
        return clean(series, config)
    except InputError:  # Training tells what is wrong with its settings.
        return clean(series, Config())


def _cleaning(series: LoadSeries, config: Config) -> Iterator[tuple[str, str]]:
    """What cleaning concludes, by topic."""
    load, cleaned = series.frame[LOAD].dropna(), _cleaned(series, config)
    faults = cleaned.faults
    for reason, times in faults.groupby(faults).groups.items():
        worst = (load[times] - load.median()).abs().idxmax()
        example = f"{_number(load[worst])} at {_local(worst, series)}"
        yield _plural(reason), f"{counted(len(times), 'value')}, such as {example}"
    if faults.empty:
        yield "faults", "no spikes, zeros or flat lines"
    if load.any() and (share := (load.drop(faults.index) == 0).sum() / len(load)) > 0.1:
        yield "often zero", f"{share:.0%} of the values, which are taken for real"
    jumps = [one for one in cleaned.anomalies if one.verdict(NEVER - 1).followed]
    yield from (("jump", level_shift_flag(cleaned, one).text) for one in jumps[-3:])
    belied = (one for one in cleaned.anomalies if one.confirmed and one.dropped < NEVER)
    yield from (("factor", belied_flag(cleaned, one).text) for one in belied)
    refused = cleaned.changes[cleaned.changes["reason"] == WRONG]
    for name, rows in refused.groupby("column"):
        example = f"{_number(rows['raw'].iloc[0])} at {_local(rows['time'].iloc[0], series)}"
        yield "refused", f"{counted(len(rows), 'value')} of {name!r}, {WRONG}, such as {example}"


def _show_series(series: LoadSeries, config: Config) -> None:
    frame = measured(series)
    load, gaps = frame[LOAD], _gaps(series)
    lines = [
        ("step", str(series.step)),
        ("span", f"{_local(load.index[0], series)} to {_local(load.index[-1], series)}"),
        ("values", f"{load.count():,}, which sum to {_number(load.sum())}"),
        (
            "range",
            f"{_number(load.min())} to {_number(load.max())}, median {_number(load.median())}",
        ),
    ]
    if gaps.empty:
        lines.append(("gaps", "none"))
    else:
        longest = f"the longest has {gaps.iloc[0]:,}, from {_local(gaps.index[0], series)}"
        lines.append(
            ("gaps", f"{len(gaps):,}, with {counted(gaps.sum(), 'value')} missing; {longest}")
        )
    lines += _cleaning(series, config)
    if load.nunique() == 1:
        lines.append(("constant", "every value is the same, so there is nothing to learn"))
    if negative := int((load < 0).sum()):
        lines.append(("negative", counted(negative, "value")))
    stations = []
    for kind in WEATHER:
        if len(columns := columns_of(series, kind)) > 1:
            lines.append((kind, f"the stations {some([series.label(c) for c in columns])}"))
            stations += columns
    for column in (column for column in series.covariates if column not in stations):
        values = series.frame[column]
        text = f"{series.label(column)!r}: "
        if values.notna().any():
            unit = f" {STANDARD.get(column, '')}".replace(" percent", "%").rstrip()
            text += (
                f"{_number(values.min())} to {_number(values.max())}{unit}, "
                f"{frame[column].isna().sum():,} missing, "
                f"up to {_local(values.last_valid_index(), series)}"
            )
        lines.append((column.partition(":")[0], text if values.notna().any() else f"{text}empty"))
    if (rows := series.vintages) is not None:
        ahead = rows["issued"] < rows["time"]
        for topic, own in (("observed", rows[~ahead]), ("forecasts", rows[ahead])):
            if len(own):
                text = f"{_local(own['time'].min(), series)} to {_local(own['time'].max(), series)}"
                issues = f", with {counted(own['issued'].nunique(), 'issue time')}"
                lines.append((topic, text + issues * (topic == "forecasts")))
    heading(f"Series {series.name!r}")
    for topic, text in lines:
        say(f"  {topic:<12}  {text}")


def _show_fleet(fleet: list[LoadSeries], config: Config) -> None:
    rows = []
    for series in fleet:
        load = measured(series)[LOAD]
        first, last = (_local(time, series)[:10] for time in load.index[[0, -1]])
        counts = (load.count(), load.isna().sum())
        faults = Counter(_cleaned(series, config).faults)
        found = ", ".join(f"{n:,} {_plural(why) if n > 1 else why}" for why, n in faults.items())
        rows.append(
            [series.name, str(series.step), first, last, *(f"{n:,}" for n in counts), found]
        )
    heading(f"{len(fleet):,} series")
    show_table(["series", "step", "from", "to", "values", "missing", "faults"], rows, left=4)
    say("For one in detail, name it with --target.")


def _show_totals(reading: Reading, config: Config) -> None:
    known = known_series(config.name, [*(one.name for one in reading.series), *reading.failed])
    try:
        hierarchy = hierarchy_of(config, known)
    except InputError as error:
        _show_findings("Totals", [Finding(str(error))], many=False, style="red")
        return
    lines = [f"{name!r} holds {some(list(own))}." for name, own in hierarchy.members.items()]
    loose = [name for name in known if name not in hierarchy]
    lines = [f"In no total: {some(loose)}."] * bool(loose) + lines[::-1]
    _show_findings("Totals", [Finding(line) for line in lines], many=False, style=None)


def _show_findings(title: str, findings: list[Finding], many: bool, style: str | None) -> None:
    if not findings:
        return
    about: dict[str, list[Finding]] = {}
    for finding in findings:
        about.setdefault(finding.kind or finding.text, []).append(finding)
    heading(title)
    for first, *alike in list(about.values())[:_FINDINGS_SHOWN]:
        name = f"{first.series!r}: " if first.series and many else ""
        others = f" Likewise in {len(alike):,} more series." if alike else ""
        say(f"  - {name}{first.text}{others}", style=style)
    if len(about) > _FINDINGS_SHOWN:
        say(f"  ... and {len(about) - _FINDINGS_SHOWN:,} more.")


def _gaps(series: LoadSeries) -> pd.Series:
    """The number of intervals in each gap, by its start; the longest first."""
    load = measured(series)[LOAD]
    edges = np.diff(load.isna().to_numpy(dtype=np.int8), prepend=0, append=0)
    starts, stops = np.flatnonzero(edges == 1), np.flatnonzero(edges == -1)
    lengths = pd.Series(stops - starts, index=load.index[starts])
    return lengths.sort_values(ascending=False, kind="stable")
