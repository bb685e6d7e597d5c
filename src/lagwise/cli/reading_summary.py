"""What `inspect` and `init` print about a reading."""

import shlex
from collections import Counter
from collections.abc import Iterator

import pandas as pd

from lagwise.cleaning.anomaly import COPY, NEVER, OFF, SWAPPED
from lagwise.cleaning.clean import Cleaned, clean
from lagwise.cleaning.weather_faults import WRONG
from lagwise.cli.console import heading, say, show_facts, show_table
from lagwise.config.project import Config
from lagwise.errors import InputError, counted, some
from lagwise.forecasting.checks.load import belied_flag, level_shift_flag
from lagwise.forecasting.lateness import delay_hours
from lagwise.ingest import Finding, Reading
from lagwise.ingest.weather.joining import columns_of
from lagwise.ingest.weather_units import STANDARD
from lagwise.series import LOAD, WEATHER, LoadSeries, measured
from lagwise.store.intake import read_sources
from lagwise.store.totals import hierarchy_of, known_series
from lagwise.store.weather_feed import with_feed

_SERIES_IN_DETAIL = 3
_FINDINGS_SHOWN = 12
_PLURALS = {COPY: "copies", OFF: OFF, SWAPPED: "swapped"}


def read_and_show(config: Config) -> Reading:
    """Read the files, and print how, each series, and the notes and warnings."""
    reading = with_feed(read_sources(config), config)
    show_facts("How it was read", reading.conclusions.items())
    if len(reading.series) <= _SERIES_IN_DETAIL:
        for one in reading.series:
            show_facts(f"Series {one.name!r}", [*_load(one, config), *_covariates(one)])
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
    return reading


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


def _span(times: pd.Series | pd.Index, series: LoadSeries) -> str:
    return f"{_local(times.min(), series)} to {_local(times.max(), series)}"


def _range(values: pd.Series) -> str:
    return f"{_number(values.min())} to {_number(values.max())}"


def _load(series: LoadSeries, config: Config) -> Iterator[tuple[str, str]]:
    load = measured(series)[LOAD]
    yield "step", str(series.step)
    yield "span", _span(load.index, series)
    yield "values", f"{load.count():,}, which sum to {_number(load.sum())}"
    yield "range", f"{_range(load)}, median {_number(load.median())}"
    # Within a gap, the count of readings so far stands still.
    missing = load.index.to_series().groupby(load.notna().cumsum().where(load.isna()))
    if len(gaps := missing.agg(["first", "size"])):
        start, longest = gaps.loc[gaps["size"].idxmax()]
        text = f"{len(gaps):,}, with {counted(gaps['size'].sum(), 'value')} missing"
        yield "gaps", f"{text}; the longest has {longest:,}, from {_local(start, series)}"
    else:
        yield "gaps", "none"
    yield from _cleaning(series, config)
    if load.nunique() == 1:
        yield "constant", "every value is the same, so there is nothing to learn"
    if negative := int((load < 0).sum()):
        yield "negative", counted(negative, "value")


def _covariates(series: LoadSeries) -> Iterator[tuple[str, str]]:
    stations = []
    for kind in WEATHER:
        if len(columns := columns_of(series, kind)) > 1:
            yield kind, f"the stations {some([series.label(c) for c in columns])}"
            stations += columns
    for column in (column for column in series.covariates if column not in stations):
        values, text = series.frame[column], "empty"
        if last := values.last_valid_index():
            unit = f" {STANDARD.get(column, '')}".replace(" percent", "%").rstrip()
            missing = measured(series)[column].isna().sum()
            text = f"{_range(values)}{unit}, {missing:,} missing, up to {_local(last, series)}"
        yield column.partition(":")[0], f"{series.label(column)!r}: {text}"
    if (rows := series.vintages) is not None:
        if len(observed := rows[~(rows["issued"] < rows["time"])]):
            yield "observed", _span(observed["time"], series)
        if len(ahead := rows[rows["issued"] < rows["time"]]):
            issues = counted(ahead["issued"].nunique(), "issue time")
            yield "forecasts", f"{_span(ahead['time'], series)}, with {issues}"


def _show_fleet(fleet: list[LoadSeries], config: Config) -> None:
    rows = []
    for series in fleet:
        load = measured(series)[LOAD]
        first, last = (_local(time, series)[:10] for time in load.index[[0, -1]])
        counts = f"{load.count():,}", f"{load.isna().sum():,}"
        faults = Counter(_cleaned(series, config).faults)
        found = ", ".join(f"{n:,} {_plural(why) if n > 1 else why}" for why, n in faults.items())
        rows.append([series.name, str(series.step), first, last, *counts, found])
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
