"""Rain maps in; basin rain, alerts and the rows of rain.csv out.

A revision of several hours comes as a burst of maps, and between two of them the totals mix old
rain with new. So nothing is published or judged until the burst is settled. An hour's map
commits before its nowcast, and joins the burst only with its region's next message. Otherwise a
region that stopped between the two would hold up the alerts of all.
"""

import logging
from collections.abc import Callable, Iterator, Sequence
from copy import deepcopy
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial

import numpy as np

from consumers.floods.basins import Basins
from consumers.floods.handover import Handover, find_handover
from consumers.floods.history import LONGEST, History, Reading
from consumers.floods.incidents import Incidents
from consumers.floods.issued import last_issued
from consumers.floods.outlooks import Outlooks, OutlookState
from consumers.floods.past import Array, Past
from consumers.floods.publication import Publication
from consumers.floods.rain_table import RainTable
from consumers.floods.records import Records
from consumers.floods.regions import Regions
from consumers.floods.register import Moment, Register
from consumers.floods.running import FrameRain, RunningTotals, hour_ended_by
from consumers.floods.settings import FloodsSettings
from consumers.floods.state import Burst, FloodState
from consumers.floods.sums import Sums, unpacked
from consumers.floods.watches import Watches
from consumers.floods.wet_ground import WetGround
from consumers.maps.assembler import Assembler, TiledMap, key_of
from consumers.maps.product import IMPORTED_ORIGIN, REPROCESSED_AT, is_reprocessed
from consumers.runtime import Effect, Recovery, Site
from streamer.bus.messages import Message
from streamer.bus.messages.floods import Alert
from streamer.bus.messages.products import ProductComplete, ProductTile
from streamer.bus.messages.settled import Settled
from streamer.bus.messages.stream import Notice
from streamer.clock import EPOCH, HOUR
from streamer.earth.grid import Grid

log = logging.getLogger(__name__)

# An hour that ended this long ago is no news. It is more than the longest `rain.deadline_minutes`.
STALE_AFTER = 12 * HOUR


class FloodConsumer:
    def __init__(
        self,
        basins: Basins,
        table: RainTable,
        settings: FloodsSettings,
        site: Site,
        zones: Sequence[str] = (),
        outlooks: Callable[[Sums], Outlooks] | None = None,
    ) -> None:
        """`zones` are the basins' own time zones."""
        self._basins, self._table, self._site = basins, table, site
        self._product = settings.product or "rain"
        self._assembler, self._sums = Assembler(), Sums(basins, self._product)
        self._products = self._product, self._sums.nowcast, self._sums.frames
        self._new_history = partial(History, len(basins), settings.min_coverage, site.horizon)
        self._history = self._new_history(Past())
        self._running, self._frame_judged = RunningTotals(self._history, len(basins)), EPOCH
        register = Register(basins, settings.sender, site.exercise, zones)
        self._ground = WetGround(basins.thresholds, settings.wetness_share)
        self._incidents = Incidents(basins, settings, register, self._ground)
        self._watches = Watches(register, settings)
        self._outlooks = outlooks(self._sums) if outlooks else None
        self._records = Records(site.output, self._product, self._sums, table, len(basins))
        self._publication = Publication(basins, table, site.state, self._product)
        self._regions = Regions(basins, self._sums, site.regions)
        self._burst, self._added = Burst(), set[str]()
        self._now: datetime | None = None
        self._started, self._handover = EPOCH, Handover()
        self._early: dict[str, tuple[ProductComplete, Array]] = {}  # each map, with its sums
        self._reprocessing: object = None  # the last that was followed

    def handle(self, message: Message) -> Iterator[Message | Effect]:
        if is_reprocessed(message):
            if isinstance(message, ProductComplete) and message.product == self._product:
                yield from self._follow_reprocessing(message.attributes.get(REPROCESSED_AT))
            return
        if self._outlooks:
            self._outlooks.take(message)
        if isinstance(message, Settled):
            # One without a region is from the only owner, or from a release that named none.
            for region in [message.region] if message.region else sorted(self._early):
                yield from self._take_early(region)
            self._burst.regions -= {message.region} if message.region else self._burst.regions
            if not self._burst.regions:
                wall_time = max(message.wall_time, self._started) if message.wall_time else EPOCH
                yield from self._settle(message.time, wall_time)
        elif isinstance(message, ProductTile) and message.product in self._products:
            self._assembler.add(self._sums.needed_part(message))
        elif isinstance(message, ProductComplete) and message.product in self._products:
            whole = self._assembler.add(message)
            if message.product == self._product:
                yield from self._take_early(message.region)
                if (sums := self._sums_of(message, whole)) is not None:
                    self._early[message.region] = message, sums
                return
            self._burst.regions.add(message.region)
            if message.product == self._sums.nowcast:
                self._take_nowcast(whole)
            else:
                self._take_frame(whole)
            yield from self._take_early(message.region)

    def _take_early(self, region: str) -> Iterator[Notice]:
        if early := self._early.pop(region, None):
            self._burst.regions.add(region)
            self._take_rain(*early)
            yield from self._regions.note(early[0])

    def snapshot(self) -> FloodState:
        return FloodState(
            self._basins.names,
            self._assembler.snapshot(),
            self._history.snapshot(),
            self._incidents.snapshot(),
            self._publication.catalogued,
            dict(self._regions.grids),
            deepcopy(self._burst),
            tuple(sorted(self._added)),
            self._now,
            self._started,
            self._running.snapshot(),
            self._frame_judged,
            self._watches.snapshot(),
            self._outlooks.snapshot() if self._outlooks else OutlookState(),
            self._handover,
            dict(self._early),
        )

    def restore(self, state: FloodState) -> None:
        """The basin file may have changed since: each basin keeps its past by its name."""
        was = {name: index for index, name in enumerate(state.names)}
        positions = np.array([was.get(name, -1) for name in self._basins.names], np.intp)
        levels = state.announced.levels[:, positions] * (positions >= 0)
        self._history = self._new_history(state.past.rearranged(positions))
        frames = (frame.rearranged(positions) for frame in state.frames)
        self._running = RunningTotals(self._history, len(positions), frames)
        self._incidents.restore(replace(state.announced, levels=levels))
        self._watches.restore(state.watched)
        if self._outlooks:
            self._outlooks.restore(state.outlooks)
        self._assembler.restore(state.maps)
        self._publication.restore(state.catalogued)
        self._handover = state.handover
        self._early = {
            region: (header, sums[:, positions] * (positions >= 0))
            for region, (header, sums) in state.early.items()
        }
        self._regions.grids, self._frame_judged = dict(state.grids), state.frame_judged
        self._burst, self._now, self._started = deepcopy(state.burst), state.now, state.started
        self._added = {*state.added, *(name for name in self._basins.names if name not in was)}

    def resume(self, recovery: Recovery) -> Iterator[Message | Effect]:
        """Set what is remembered right by what was sent and written."""
        if not self._site.exercise:
            self._started = datetime.now(UTC)
        for region in sorted(self._early) if self._added else ():  # for them to get its rain too
            yield from self._take_early(region)
        history, latest = self._history, self._history.latest
        self._handover = find_handover(latest, self._table, recovery) or self._handover
        issued = last_issued(recovery.sent("alerts"), self._site.output / "alerts")
        yield from self._incidents.reconcile(issued, self._now or latest)
        added, self._added = np.isin(self._basins.names, list(self._added)), set()
        if latest is None:
            return
        if added.any():
            self._records.fill(history, added)
        if recovery.incomplete or added.any():
            self._records.catch_up(history)
        if recovery.incomplete:
            for start in history.starts:
                history.raise_revision(start, self._table.revision(start))
        if self._publication.is_outdated():
            log.warning(
                "The basin file or its thresholds have changed: %d basins are watched, %d are new.",
                len(self._basins),
                added.sum(),
            )
            self._publication.catalogued, self._burst.judge = None, True
            yield from self._publication.catalogue(latest)
        if added.any() or not all(self._table.rows(latest)):
            # The hours of a burst that is under way are written when it has settled.
            settled = (start for start in history.starts if start not in self._burst.changed)
            for start in (start for start in settled if start > latest - LONGEST):
                add = partial(self._table.add_absent, history.reading(start), self._now or latest)
                yield Effect(("added to rain.csv", start), add)

    def _follow_reprocessing(self, stamp: object) -> Iterator[Message | Effect]:
        """Its maps and rows are all written by now. Nothing is judged until the next hour.

        The newest hours are issued again, since they may have been written meanwhile.
        """
        history, followed, self._reprocessing = self._history, self._reprocessing, stamp
        if stamp == followed or history.latest is None:
            return
        self._records.adopt(history)
        for start in history.starts:
            history.raise_revision(start, self._table.revision(start))
            if history.is_revisable(start) and start not in self._burst.changed and self._now:
                history.raise_revision(start, history.reading(start).revision + 1)
                yield from self._publication.hour(history.reading(start), self._now)

    def _sums_of(self, header: ProductComplete, whole: TiledMap | None) -> Array | None:
        """Tiles are lacking after lost state, and are empty where there was no basin before."""
        tiles = whole.tiles if whole else ()
        if not whole or any(self._sums.weights(t.grid).basins.size for t in tiles if not t.fields):
            held = self._assembler.snapshot().tiles.get(key_of(header), {})
            if (sums := self._records.completed(TiledMap.of(header, held))) is not None:
                return sums
        return self._sums.of_hour(unpacked(tiles), header.variables) if whole else None

    def _take_rain(self, header: ProductComplete, sums: Array) -> None:
        history, burst, start = self._history, self._burst, header.start
        self._records.recall(history, header)
        latest = history.latest
        if latest is None or start - latest > LONGEST:
            # The record begins anew, except under an alert, which only observed rain can end.
            history.begin(self._incidents.spoken_of(start))
        revised = header.revision > 0 or header.region in history.regions(start)
        source = str(header.attributes.get(IMPORTED_ORIGIN, ""))
        if changed := history.add(start, header.region, sums, header.revision, source):
            burst.changed.update(changed)
            if latest is None or start > latest:
                burst.new.add(start)
            elif start not in burst.new:
                burst.judge, burst.revised = True, burst.revised or revised

    def _take_nowcast(self, whole: TiledMap | None) -> None:
        if whole:
            header = whole.header
            hours = (header.end - header.start) // HOUR
            sums = self._sums.of_nowcast(unpacked(whole.tiles), hours)
            after = header.start - HOUR
            self._burst.changed.update(self._history.add_nowcast(after, header.region, sums, hours))

    def _take_frame(self, whole: TiledMap | None) -> None:
        if whole:
            header = whole.header
            sums = self._sums.of_frame(unpacked(whole.tiles), (header.end - header.start) / HOUR)
            if self._running.add(FrameRain.of(header, sums)):
                self._burst.frames.setdefault(header.end, []).append(header.grid)

    def _settle(self, now: datetime, wall_time: datetime) -> Iterator[Message | Effect]:
        history, burst, self._burst, self._now = self._history, self._burst, Burst(), now
        handover, readings = self._handover, dict(self._unpublished(burst.changed, now))
        if readings:
            yield from self._publication.catalogue(max(readings))
        for reading in readings.values():
            yield from self._publication.hour(reading, now)
        if history.latest and (readings or not burst.frames):
            final = now - history.provisional_for
            yield Effect("final in rain.csv", partial(self._table.finalise, final))
        # Each new hour and frame is judged in turn, so that catching up misses no storm that is
        # still news.
        stale = EPOCH if self._site.exercise else max(now, wall_time) - STALE_AFTER
        earlier = history.before(min(burst.new)) if burst.new else history.latest
        starts = {*burst.new, *([earlier] if earlier and burst.judge else [])}
        frames = (end for end in burst.frames if end > (earlier or EPOCH))
        for end in sorted({*frames, *(start + HOUR for start in starts)}):
            start, chances = end - HOUR, None
            if start in starts and self._outlooks:  # stale or not, so that a replay gives the same
                limits = self._ground.thresholds(history, end)
                due = self._regions.due(history, start)
                if outlook := self._outlooks.judge(history, start, now, due, limits):
                    chances = outlook.chances
                    yield from self._outlooks.publish(outlook) if end > handover.end else ()
            if handover.has_judged(end, now):
                continue
            if end >= stale and start in starts:
                moment = Moment(now, end, readings.get(start) or history.reading(start))
                revised = (burst.revised and start not in burst.new) or end == handover.end
                yield from self._judge_hour(moment, revised, chances)
            elif end >= stale:
                yield from self._judge_frame(now, end, burst.frames[end])
        if burst.changed:
            history.forget(max(burst.changed))
        self._running.forget()

    def _unpublished(
        self, changed: set[datetime], now: datetime
    ) -> Iterator[tuple[datetime, Reading]]:
        """Another service's hours are revised only by maps that came after it had stopped."""
        for start in sorted(changed):
            if start < self._handover.end and (revision := self._table.revision(start)) >= 0:
                if now < self._handover.issued:
                    continue
                self._history.raise_revision(start, revision + 1)
            yield start, self._history.reading(start)

    def _judge_hour(self, moment: Moment, revised: bool, chances: Array | None) -> Iterator[Alert]:
        end, frame = moment.as_of, self._frame_judged
        due = self._regions.due(self._history, end - HOUR)
        newest = frame if end < frame <= end + HOUR else end
        yield from self._incidents.review(self._running, moment, newest, revised, due)
        yield from self._watches.review(moment, chances, due)

    def _judge_frame(
        self, now: datetime, end: datetime, grids: list[Grid]
    ) -> Iterator[Message | Effect]:
        history, hour, self._frame_judged = self._history, hour_ended_by(end), end
        if self._publication.catalogued is None:
            yield from self._publication.catalogue(hour)
        last = history.before(hour)
        moment = Moment(now, end, history.reading(last) if last else None)
        due = np.zeros(len(self._basins), bool)
        for grid in grids:
            due[self._sums.weights(grid).basins] = True
        yield from self._incidents.review_frame(self._running, moment, due)
