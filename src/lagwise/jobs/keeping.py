"""Putting a run's live forecasts on record, once they are reconciled and adjusted."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import nullcontext, suppress

import pandas as pd

from lagwise.errors import Failure, InputError, LagwiseError, amount, attempt
from lagwise.forecasting.adjusted import STORED, as_delivered, unit_at
from lagwise.forecasting.checks.load import LEVEL_SHIFT_DAYS
from lagwise.forecasting.history import BaseForecast
from lagwise.forecasting.peaks import Templates, peaks_of, with_peaks
from lagwise.forecasting.quality import NEW_LEVEL, NEW_UNIT, QualityFlag, joined, split
from lagwise.forecasting.reconciliation import reconcile
from lagwise.forecasting.shuffle import Template
from lagwise.jobs.live import LiveForecast, Request
from lagwise.operations.schedule import gate_closure
from lagwise.quantiles import figures_in
from lagwise.series.hierarchy import Hierarchy
from lagwise.store.adjustments import Adjustment, applied, carried, in_words, last_units
from lagwise.store.attachments import write_template
from lagwise.store.forecast_rows import (
    HINDSIGHT,
    KEY,
    LIVE,
    UPDATE,
    admit,
    among,
    as_stored,
    sent,
    typed,
)
from lagwise.store.forecasts import Due, ForecastStore
from lagwise.store.ingestion import Ingestion

DRY_RUN, WHAT_IF = "dry-run", "what-if"
"""The `kind` of a forecast that is only shown."""
NOT_SENT = "This is a dry run. Nothing was stored or delivered, and nobody was told."
UNSCHEDULED = "This forecast was neither stored nor delivered."
AN_UPDATE = "This is an update. What went out at the issue time stays on record and in its file."
STANDS = "The forecast issued earlier for this time stands; this one was not stored or delivered."


def keep(
    lives: Mapping[str, LiveForecast], found: Ingestion, request: Request
) -> pd.DataFrame | None:
    """Put a run's forecasts on record, all or none, and give each the table that goes out.

    Returns the rows that could not be stored, which are still to be delivered.
    """
    plain = {name: live.unshifted for name, live in lives.items() if live.unshifted}
    for each in (lives, plain):
        for tree in found.hierarchy.trees:
            if own := {name: each[name] for name in tree if name in each}:
                _reconcile(own, found.hierarchy.of_tree(tree))
    unstored = _Keeping(lives, found, request).run() if lives else None
    if plain:
        _Keeping(plain, found, request).run()
    for name, live in plain.items():
        lives[name].table = lives[name].table.assign(unshifted=live.table["forecast"])
    return unstored


def _reconcile(lives: Mapping[str, LiveForecast], hierarchy: Hierarchy) -> None:
    result = reconcile(
        {name: BaseForecast(live.table, live.track) for name, live in lives.items()}, hierarchy
    )
    # What one member's model had seen is in the whole tree.
    seen = any(live.table["kind"].iloc[0] == HINDSIGHT for live in lives.values())
    for name, live in lives.items():
        own, live.table = live.table["forecast"], result.tables[name]
        live.table = live.table.assign(kind=HINDSIGHT) if seen else live.table
        live.notes += map(str, result.flags.get(name, ()))
        if name in hierarchy.members and not own.equals(live.table["forecast"]):
            live.notes.append(
                f"This total is its members' sum ({result.methods[-1]}), with a mean of "
                f"{amount(live.table['forecast'].mean(), 5)}. "
                f"Its own model gave {amount(own.mean(), 5)}."
            )


def _always(template: Template | None) -> Templates:
    return lambda _: template


class _Keeping:
    """Adjusts and stores the rows of all series at once, which is far quicker for a fleet."""

    def __init__(
        self, lives: Mapping[str, LiveForecast], found: Ingestion, request: Request
    ) -> None:
        self.lives, self.found, self.request = lives, found, request
        self.store, first = ForecastStore.of(found.config), next(iter(lives.values()))
        self._step, self._zone = first.step, str(first.table["time"].dt.tz)
        self._adjustments: Sequence[Adjustment] = ()
        self._fault = ""
        trees = {name: tree[0] for tree in found.hierarchy.trees for name in tree}
        self._tied = {name: trees.get(name, name) for name in lives}
        """For each series one name that it shares with all those that totals tie it to."""

    def run(self) -> pd.DataFrame | None:
        request, store, unstored = self.request, self.store, None
        try:
            with nullcontext() if request.dry_run else store.locked():
                rows, old = self._outgoing(tolerant=request.dry_run)
                why = dict.fromkeys(self.lives, NOT_SENT)
                if not request.dry_run:
                    why = self._commit(rows, old)
        except Exception as error:
            if request.dry_run:
                raise
            if isinstance(error, InputError) and len({*self._tied.values()}) > 1:
                return self._run_apart()
            rows, _ = self._outgoing(tolerant=True)
            why = self._unfair(rows)
            unstored = rows[~rows["series"].isin(why.keys())]
            for live in self.lives.values():
                live.unstored = Failure.of(error)
        self._hand_back(rows, why)
        for name, live in self.lives.items():
            if live.template and not (live.withheld or live.unstored):
                with suppress(LagwiseError, OSError):  # Only an adjustment's peaks need it.
                    write_template(live.template, self.found.config, name)
        return unstored

    def _run_apart(self) -> pd.DataFrame | None:
        """Store each tree alone, so that a damaged file keeps no other series off the record."""
        groups: dict[str, dict[str, LiveForecast]] = defaultdict(dict)
        for name, tied in self._tied.items():
            groups[tied][name] = self.lives[name]
        left = (_Keeping(own, self.found, self.request).run() for own in groups.values())
        unstored = [rows for rows in left if rows is not None]
        return typed(*unstored) if unstored else None

    def _outgoing(self, *, tolerant: bool) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The rows to store, and those on record with the same starts."""
        rows = as_stored(pd.concat([live.table for live in self.lives.values()], ignore_index=True))
        span = {"first": rows["start"].min(), "last": rows["start"].max()}
        old = self.store.read(self.lives, **span, tolerant=tolerant)
        old = old[among(old, rows, ["series", "start"])]
        rows = self._after(rows, sent(old))
        try:
            self._adjustments = self.store.adjustments.read()
        except LagwiseError as error:  # Nothing about them holds a forecast up.
            self._fault = f"No adjustment could be applied. {error}"
        newest = self.store.newest(self.lives, tolerant=True)
        before = last_units(newest, self._adjustments)
        levels = {name: live.level for name, live in self.lives.items()}
        units = {
            name: unit_at(live.level, before.get(name), live.step)
            for name, live in self.lives.items()
        }
        rows = rows.assign(level=rows["series"].map(levels), unit=rows["series"].map(units))
        for last in newest.dropna(subset="unit").drop_duplicates("series").itertuples():
            if units[last.series] != last.unit:
                self._mark_unit(last.series, units[last.series] / last.unit, last.issued)
                own = self.lives[last.series].table["warnings"].iloc[0]
                rows.loc[rows["series"] == last.series, "warnings"] = own
        return self._with_peaks(
            carried(applied(rows, self._adjustments), self.found.hierarchy)
        ), old

    def _with_peaks(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Those of the forecasts as they go out. Nothing about them holds a forecast up."""
        templates = {name: _always(live.template) for name, live in self.lives.items()}
        rest = self.found.config.forecast.capacity, self.found.hierarchy.members
        if isinstance(peaks := attempt(peaks_of, as_delivered(rows), templates, *rest), Failure):
            for live in self.lives.values():
                live.notes.append(f"The peaks could not be counted. {peaks.message}")
            return rows
        return with_peaks(rows, peaks)

    def _mark_unit(self, name: str, factor: float, last: pd.Timestamp) -> None:
        """Add the warning `new-unit` for a past that was revised whole, and so shows no jump."""
        live, confirmed = self.lives[name], self.found.config.clean.factors_of(name)
        marks = split(live.table["warnings"].iloc[0])
        since = (last - pd.Timedelta(days=LEVEL_SHIFT_DAYS)).date()
        if not ({NEW_UNIT, NEW_LEVEL} & {*marks} or any(day >= since for day in confirmed)):
            live.table = live.table.assign(warnings=joined([*marks, NEW_UNIT]))
            text = f"The load is {amount(factor, 7)} times what the last forecast was made from."
            live.notes.insert(0, str(QualityFlag(NEW_UNIT, text)))

    def _final(self, old: pd.DataFrame) -> pd.DataFrame:
        """Of `old`, those that no run may change: issued on the eve, once the gate had closed."""
        timing = self.found.config, self._step, self._zone
        gates = {start: gate_closure(start, *timing) for start in old["start"].unique()}
        gate = pd.to_datetime(old["start"].map(gates), utc=True)
        return old[(old["kind"] == LIVE) & (gate <= old["issued"]) & (gate < old["start"])]

    def _after(self, rows: pd.DataFrame, old: pd.DataFrame) -> pd.DataFrame:
        """`rows` with their issue time and kind, given the `old` ones that went out for the period.

        What is issued after a final forecast is an update. A run by hand bears the time when its
        last load was due, but now at the latest. If that is not after one that went out, it bears
        the present time while it can be an update, and else that one's, or every reader would take
        it for the older.
        """
        now = self.request.now.floor("s")

        def latest(table: pd.DataFrame) -> pd.Series:
            times = table["issued"].groupby(table["series"].map(self._tied).to_numpy()).max()
            return times.reindex(rows["series"].map(self._tied)).set_axis(rows.index)

        issued, stands = rows["issued"], latest(self._final(old))
        if self.request.by_hand:
            issued = latest(pd.concat([rows, old])).clip(upper=now)
            again = stands.notna() & (issued <= latest(old))
            issued = issued.mask(again & (now < rows["start"]), now)
        elif self.request.at is None:
            issued = latest(rows)  # A total and its members are updated together.
        kind = rows["kind"].mask((rows["kind"] == LIVE) & (issued > stands), UPDATE)
        return rows.assign(issued=issued.astype(rows["issued"].dtype), kind=kind)

    def _commit(self, rows: pd.DataFrame, old: pd.DataFrame) -> dict[str, str]:
        """Store the forecasts that may go out, and return why the other series' may not."""
        accepted, fresh = admit(old, rows, overwrite=True)
        # Once its load is all in, a forecast is a record, and must not be improved on.
        ends = fresh[fresh["series"].isin(old.loc[old["kind"] == LIVE, "series"])]
        ends = ends.groupby("series")["time"].max()
        closed = {
            name for name, end in ends.items() if self.found.history.log(name).last_read >= end
        }
        closed |= {*fresh.loc[among(fresh, self._final(old), KEY), "series"]}
        refused = {
            self._tied[name] for name in closed | (self.lives.keys() - {*accepted["series"]})
        }
        why = {name: STANDS for name, tied in self._tied.items() if tied in refused}
        why |= self._unfair(rows)
        going = ~rows["series"].isin(why.keys())
        places = self.found.config.operations.forecast
        due = Due.of(rows[going], self._zone, places, self.store.product)
        self.store.commit(fresh[~fresh["series"].isin(why.keys())], due)
        return why

    def _unfair(self, rows: pd.DataFrame) -> dict[str, str]:
        """The series to withhold as hindsight, which goes out only on schedule."""
        names = rows.loc[rows["kind"] == HINDSIGHT, "series"]
        return dict.fromkeys(names if self.request.scheduled is None else (), UNSCHEDULED)

    def _hand_back(self, rows: pd.DataFrame, why: Mapping[str, str]) -> None:
        request, told = self.request, in_words(rows, self._adjustments, self.found.hierarchy)
        figures = figures_in(rows.columns)
        for name, own in rows.groupby("series", sort=False):
            live = self.lives[str(name)]
            table, issued = live.table, own["issued"].iloc[0]
            if issued != table["issued"].iloc[0]:
                table = table.assign(issued=issued.tz_convert(table["time"].dt.tz))
            if told.get(str(name)):
                table = table.assign(**own[list(STORED)].set_axis(table.index))
            if request.dry_run:
                table = table.assign(kind=WHAT_IF if request.shifts else DRY_RUN)
            elif own["kind"].iloc[0] == UPDATE:
                table = table.assign(kind=UPDATE)
                live.notes += [] if name in why else [AN_UPDATE]
            table = with_peaks(as_delivered(table), own[figures].set_axis(table.index))
            live.table, live.withheld = table, why.get(str(name), "")
            live.adjustments = [self._fault] if self._fault else told.get(str(name), [])
            live.notes += [live.withheld] if live.withheld and not request.dry_run else []
