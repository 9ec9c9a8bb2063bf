"""The gauges consumer: rain maps and gauge reports in, corrected rain out.

A new map is corrected and passed on at once, with whatever the gauges have reported. Later
reports revise it, and an hour is issued for the last time when nothing can change it any more.
"""

import math
from collections.abc import Iterable, Iterator
from copy import copy
from dataclasses import dataclass, field, replace
from datetime import datetime
from itertools import chain

import numpy as np

from consumers.gauges import maps, stations
from consumers.gauges.reports import HeldReports, Reports
from consumers.gauges.science.bias import Bias, Totals
from consumers.gauges.science.observed import empty
from consumers.gauges.science.spreading import as_hours, hours_of
from consumers.gauges.series import Carried, Series, Step
from consumers.gauges.settings import LONGEST_REPORT, GaugesSettings
from consumers.maps.assembler import HeldTiles, Revisions, TiledMap, with_margins
from consumers.maps.product import is_reprocessed
from consumers.maps.publisher import Published, Publisher, then_settled
from consumers.runtime import Recovery, Site, dispensable
from streamer.bus.messages import Message
from streamer.bus.messages.gauges import GaugeReports, GaugeSummary, RelayedReports, RelayedTick
from streamer.bus.messages.products import ProductComplete, ProductTile
from streamer.bus.messages.settled import Settled
from streamer.bus.messages.stream import Notice, Rejected
from streamer.clock import EPOCH, HOUR, MINUTE

_PATIENCE = 8  # an hour is not revised for gauges twice within this fraction of its age
_LIVE_CELLS = 20_000_000  # revised at one tick, so that a new map never waits long behind them


@dataclass(frozen=True)
class _Issue:
    time: datetime
    own: bytes  # the digests of its step
    whole: bytes


@dataclass
class _Agenda:
    unticked: datetime | None = None  # the time of a burst of maps whose tick has yet to come
    pending: bool = False  # reports may call for revisions
    deferred: bool = False
    unflushed: bool = False
    rerun_at: datetime = EPOCH


@dataclass(frozen=True)
class GaugeState:
    arriving: HeldTiles = field(default_factory=dict)
    hours: dict[datetime, TiledMap] = field(default_factory=dict)  # of the satellite
    fresh: frozenset[datetime] = frozenset()  # those that have changed since they were issued
    samples: dict[datetime, np.ndarray] = field(default_factory=dict)  # of them, at the sites
    nowcast: TiledMap | None = None  # the newest
    to_scale: tuple[TiledMap, ...] = ()
    reports: HeldReports = field(default_factory=HeldReports)
    final: Carried = field(default_factory=Carried)
    totals: Totals = field(default_factory=lambda: empty(Totals))  # for the present bias
    issues: dict[datetime, _Issue] = field(default_factory=dict)
    agenda: _Agenda = field(default_factory=_Agenda)
    summary: GaugeSummary | None = None
    published: Published | None = None


class GaugeConsumer:
    def __init__(self, settings: GaugesSettings, site: Site) -> None:
        self._site, self._source = site, settings.product or "rain"
        self._horizon, self._late = settings.horizon(site.horizon), settings.late_hours * HOUR
        self._rerun_period = settings.rerun_minutes * MINUTE
        self._products = [self._source + kind for kind in ("", "_nowcast", "_now")]
        self._grid, keep = site.surroundings, self._horizon + HOUR
        self._publisher = Publisher("gauges", keep, site.region, settings, site.grid, site.part)
        self.restore(GaugeState())

    def restore(self, state: GaugeState) -> None:
        self._revisions, self._reports = Revisions(state.arriving), Reports(state.reports)
        self._hours, self._fresh = dict(state.hours), set(state.fresh)
        self._samples, self._issues = dict(state.samples), dict(state.issues)
        self._nowcast, self._to_scale = state.nowcast, list(state.to_scale)
        self._series, self._totals = Series(self._grid, state.final), state.totals
        self._agenda, self._summary = copy(state.agenda), state.summary
        if state.published:
            self._publisher.restore(state.published)
        if state.summary:
            stations.measure(state.summary)

    def handle(self, message: Message) -> Iterator[Message]:
        message = with_margins(message)
        if is_reprocessed(message) or getattr(message, "region", None) != self._site.region:
            return
        if isinstance(message, ProductTile | ProductComplete):
            if message.product in self._products and (revision := self._revisions.add(message)):
                self._take_map(revision)
        elif isinstance(message, RelayedReports):
            yield from self._take_reports(message.reports)
        elif isinstance(message, Settled):
            self._agenda.unticked = message.time
        elif isinstance(message, RelayedTick):
            yield from self._tick(message)

    def _take_map(self, revision: TiledMap) -> None:
        start, product = revision.header.start, revision.header.product
        if self._agenda.unticked and revision.header.issued > self._agenda.unticked:
            self._pass_over()
        if product == self._source:
            final = self._series.final.start
            whole = maps.merged(self._hours.get(start), maps.needed_part(revision))
            if not (whole.lacking or (final and start <= final)):
                self._hours[start] = whole
                self._samples.pop(start, None)
                self._fresh.add(start)
                self._agenda.pending = self._agenda.unflushed = True
        elif product.endswith("_now"):
            self._to_scale += [] if revision.lacking else [revision]
        elif not self._nowcast or start >= self._nowcast.header.start:
            self._nowcast = maps.merged(self._nowcast, revision)
            self._to_scale += [] if self._nowcast.lacking else [self._nowcast]

    def _pass_over(self) -> None:
        """A burst with no tick is from before gauges were in use. Only their reports issue it."""
        self._agenda.unticked, self._to_scale, self._fresh = None, [], set()
        oldest = max(self._hours, default=EPOCH) - self._horizon
        self._hours = {start: hour for start, hour in self._hours.items() if start > oldest}

    def _take_reports(self, batch: GaugeReports) -> Iterator[Message]:
        reached = max(self._hours, default=EPOCH) + HOUR
        short = [each for each in batch.reports if each.end - each.start <= LONGEST_REPORT]
        timely = [each for each in short if each.end >= reached - self._late]
        if timely:
            self._reports.add(batch.network, timely)
            self._agenda.pending = self._agenda.unflushed = True
        if long := len(batch.reports) - len(short):
            yield Notice("gauges", f"{long:,} reports of more than a day are not used.")
        if late := [each for each in short if each.end < reached - self._late]:
            cause = (
                f"they came more than {self._late / HOUR:g} hours late, so the maps stay as they "
                "are. Run them with the rain of their time into a new output folder. To accept "
                "such delays from now on, raise gauges.late_hours."
            )
            source = f"{len(late):,} gauge reports up to {max(r.end for r in late):%F %R}"
            yield Rejected(source, cause, "too_late", "gauges", time=reached)

    def _tick(self, tick: RelayedTick) -> Iterator[Message]:
        self._agenda.unticked = None
        corrected = dispensable("the correction by gauges", self._corrected(tick))
        yield from then_settled(chain(corrected, self._uncorrected(tick.time)), tick.wall_time)
        if self._site.part:  # for the basins to keep the regions in step
            yield replace(tick, family="gauges")

    def _uncorrected(self, now: datetime) -> Iterator[Message]:
        """There is nothing left here unless the correction failed. The basins still need rain."""
        if self._fresh or self._to_scale:
            hours = (self._hours[start] for start in sorted(self._fresh))
            for tiled in (*self._to_scale, *hours):
                yield from self._publisher.publish(maps.uncorrected(tiled, self._source), now)
            self._pass_over()

    def _corrected(self, tick: RelayedTick) -> Iterator[Message]:
        agenda, live = self._agenda, tick.wall_time is not None
        due = agenda.pending and tick.time >= agenda.rerun_at + self._rerun_period
        # Live, revisions wait a tick rather than hold up a new map.
        new = bool(self._fresh or self._to_scale)
        agenda.deferred = due and live and new and not agenda.deferred
        revise = (tick.flush and agenda.unflushed) or (due and not agenda.deferred)
        steps = self._steps() if self._fresh or revise else []
        chosen = self._choose(steps, tick, revise)
        yield from self._scale(tick.time)
        for step in chosen:
            yield from self._issue(step, tick.time)
        if steps:
            yield from self._summarise(steps[-1].after, tick.time)
            self._finish([step for step in steps if self._is_final(step)])

    def _steps(self) -> list[Step]:
        places, grid = self._reports.places, self._grid
        needed = dict.fromkeys(self._hours, 0)
        for period, sites, _ in self._reports:
            for start in needed.keys() & hours_of(*period):
                needed[start] = max(needed[start], sites.max() + 1)
        for start, count in needed.items():
            if count > self._samples.setdefault(start, np.zeros((3, 0), np.float32)).shape[1]:
                satellite = maps.satellite_of(self._hours[start], grid)
                self._samples[start] = maps.sampled(satellite, places)
        observed = as_hours(self._reports, self._samples, places)
        steps = self._series.run([observed[start] for start in sorted(self._hours)], places)
        self._totals = steps[-1].after.totals if steps else self._totals
        return steps

    def _is_final(self, step: Step) -> bool:
        return step.observed.start < max(self._hours) - self._horizon

    def _choose(self, steps: list[Step], tick: RelayedTick, revise: bool) -> list[Step]:
        """The hours to issue. A change in what was learned alone waits for an hour's last issue."""
        chosen, changed = [], []
        for step in steps:
            start, issue = step.observed.start, self._issues.get(step.observed.start)
            known = issue is not None or step.observed.site.size > 0
            last = known and (tick.flush or self._is_final(step))
            if start in self._fresh or (last and not (issue and issue.whole == step.whole)):
                chosen.append(step)
            elif known and not (issue and issue.own == step.own):
                changed.append((step, issue.time if issue else EPOCH))
        if revise:
            now, agenda = tick.time, self._agenda
            ripe = [
                s for s, at in changed if (now - at) * _PATIENCE >= now - s.observed.start - HOUR
            ]
            most = max(_LIVE_CELLS // math.prod(self._grid.shape), 1)
            ripe = ripe[-most:] if tick.wall_time else ripe
            chosen += ripe
            agenda.pending, agenda.rerun_at = len(ripe) < len(changed), now
            agenda.unflushed &= not tick.flush
        return sorted(chosen, key=lambda step: step.observed.start)

    def _scale(self, now: datetime) -> Iterator[Message]:
        if self._to_scale:
            grid = self._grid
            factor = Bias(self._totals, self._reports.places, grid).field()
            while self._to_scale:
                whole = maps.scaled(self._to_scale[0].unpack(grid), self._source, factor)
                yield from self._publisher.publish(whole, now)
                del self._to_scale[0]

    def _issue(self, step: Step, now: datetime) -> Iterator[Message]:
        start, grid, places = step.observed.start, self._grid, self._reports.places
        hour, bias = self._hours[start], Bias(step.totals, places, grid)
        whole = maps.corrected_hour(hour, maps.satellite_of(hour, grid), step, bias, places)
        yield from self._publisher.publish(whole, now)
        self._fresh.discard(start)
        if step.observed.site.size or start in self._issues:
            yield from stations.station_hours(step, bias, self._reports, self._site, now)
        self._issues[start] = _Issue(now, step.own, step.whole)

    def _summarise(self, newest: Carried, now: datetime) -> Iterator[GaugeSummary]:
        said = stations.summary(newest, self._reports, self._site, now)
        if self._summary is None or replace(self._summary, issued=now) != said:
            self._summary = said
            stations.measure(said)
            yield said

    def _finish(self, final: list[Step]) -> None:
        for step in final:
            self._series.finish(step)
            del self._hours[step.observed.start]
            self._issues.pop(step.observed.start, None)
        # A report that reaches into the oldest hour needs the satellite for all its period.
        oldest = max(self._hours) - self._horizon - LONGEST_REPORT
        self._samples = {start: each for start, each in self._samples.items() if start >= oldest}
        self._reports.forget(oldest)

    def resume(self, recovery: Recovery) -> Iterable[Message]:
        self._publisher.resume(recovery, self._site.output)
        return ()

    def snapshot(self) -> GaugeState:
        return GaugeState(
            self._revisions.snapshot(),
            dict(self._hours),
            frozenset(self._fresh),
            dict(self._samples),
            self._nowcast,
            tuple(self._to_scale),
            self._reports.snapshot(),
            self._series.final,
            self._totals,
            dict(self._issues),
            copy(self._agenda),
            self._summary,
            self._publisher.snapshot(),
        )
