"""The `sst` consumer.

Input is held by the hour until its cycle is past the horizon. Every product is a function of the
settled state and the held input, so a late pass only makes the cycles from its own on run again.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta

from consumers.maps.periods import Horizon
from consumers.maps.product import ProductMap
from consumers.maps.publisher import Published, Publisher, then_settled
from consumers.runtime import Recovery, Site
from consumers.sst import modelled, pentads
from consumers.sst.cycles import Carried, Cycler
from consumers.sst.hours import SeaHour, Watch
from consumers.sst.imager import BestViews, instrument_of, sample_grid, thinned
from consumers.sst.model import Model
from consumers.sst.pentads import CYCLE, cycle_of
from consumers.sst.references import REPORT_WINDOW, Held, References
from consumers.sst.seas import Seas
from consumers.sst.settings import SstSettings
from consumers.sst.sounder import by_hour
from consumers.sst.views import Instrument
from streamer.bus.messages import Message
from streamer.bus.messages.analyses import WeatherField
from streamer.bus.messages.gridded import ClearSea
from streamer.bus.messages.sst import SounderScans, SstField, SstReports
from streamer.bus.messages.stream import Tick
from streamer.clock import HOUR, floor_time
from streamer.earth.grid import Grid

LONGEST_SILENCE = timedelta(days=30)  # after which no more analyses are issued
_NEVER = datetime(1900, 1, 1, tzinfo=UTC)


@dataclass(frozen=True)
class Clock:
    now: datetime = _NEVER
    hours_due: datetime = _NEVER  # hours that start before this are published
    cycles_due: datetime = _NEVER  # and cycles that start before this are analysed
    newest: datetime = _NEVER  # the newest hour with input


@dataclass(frozen=True)
class SstState:
    clock: Clock
    settled: Carried
    cycles: tuple[datetime, ...]  # those that can still be revised
    hours: dict[datetime, tuple[Watch, ...]]
    references: Held
    published: tuple[Published, Published]
    floor: datetime | None = None  # of the horizon
    samples: dict[datetime, tuple[Watch, ...]] = field(default_factory=dict)  # of a split grid


@dataclass(frozen=True)
class _Run:
    inputs: object
    last: Carried
    carried: Carried


class SstConsumer:
    def __init__(
        self, settings: SstSettings, site: Site, given: Mapping[Instrument, Model] | None = None
    ) -> None:
        self._site, self._horizon = site, Horizon("sst", site.horizon)
        self._grid = site.surroundings
        self._sample = site.part and sample_grid(site.part.whole, len(site.regions))
        seas = Seas(Grid.covering(self._grid.bounds, settings.analysis_step))
        self._cycler = Cycler(settings, given or {}, References(), seas, self._grid)
        keep = site.horizon + 2 * CYCLE
        self._maps = Publisher("sst", keep, site.region, settings, site.grid)
        self._means = Publisher("sst", keep + pentads.LONGEST, site.region, settings, site.grid)
        self._clock, self._settled = Clock(), Carried()
        self._cycles: dict[datetime, _Run | None] = {}
        self._hours: dict[datetime, SeaHour] = {}

    def handle(self, message: Message) -> Iterator[Message]:
        now = self._clock.now
        if isinstance(message, Tick):
            yield from then_settled(self._tick(message))
        elif isinstance(message, SstField):
            self._cycler.references.add(message)
        elif isinstance(message, WeatherField) and modelled.is_surface_temperature(message):
            self._cycler.references.add_modelled(modelled.sea_of(message))
        elif isinstance(message, SstReports):
            newest = datetime.fromtimestamp(message.time.max(), UTC)
            if self._horizon.excludes(newest + REPORT_WINDOW, now):
                yield self._horizon.reject("sea temperature reports", newest, now)
            else:
                self._cycler.references.add(message)
        elif isinstance(message, SounderScans | ClearSea):
            if self._horizon.excludes(message.observed(), now):
                yield self._horizon.reject(f"{message.platform} sea views", message.observed(), now)
            elif isinstance(message, SounderScans):
                self._add_scans(message)
            else:
                self._add_strip(message)

    def _add_strip(self, strip: ClearSea) -> None:
        if best := BestViews.of(strip, self._grid):
            self._hour(strip.time).add(instrument_of(strip), best)
        if self._sample and (best := BestViews.of(thinned(strip, self._sample), self._sample)):
            self._hour(strip.time).sample.add(instrument_of(strip), best)

    @property
    def _oldest(self) -> datetime:
        return self._horizon.oldest(self._clock.now)

    def _add_scans(self, block: SounderScans) -> None:
        for start, scans in by_hour(block):
            if start + HOUR > self._oldest:
                for hour in {self._hour(start), self._hour(start).sample}:
                    hour.add(Instrument(block.platform, "HIRS"), scans)

    def _hour(self, time: datetime) -> SeaHour:
        start = floor_time(time, HOUR)
        if start not in self._hours:
            self._hours[start] = self._new_hour(start)
            self._cycles.setdefault(cycle_of(start), None)
            self._clock = replace(self._clock, newest=max(self._clock.newest, start))
        return self._hours[start]

    def _new_hour(
        self, start: datetime, watches: tuple[Watch, ...] = (), sampled: tuple[Watch, ...] = ()
    ) -> SeaHour:
        sample = SeaHour(start, self._sample, sampled) if self._sample else None
        return SeaHour(start, self._grid, watches, sample)

    def _tick(self, tick: Tick) -> Iterator[Message]:
        self._advance(tick)
        self._horizon.advance(self._clock.now)
        now, carried, means = self._clock.now, self._settled, {}
        for start in sorted(self._cycles):
            last, before = carried, self._cycles[start]
            for whole in self._run(start, last):
                yield from self._maps.publish(whole, now)
            run = self._cycles[start]
            assert run is not None
            carried = run.carried
            if run is not before and carried.analysed and carried.analysed.start == start:
                means[carried.analysed.pentad.start] = carried.analysed
            if start + CYCLE <= self._oldest:
                self._settle(start, carried)
        for analysed in means.values():
            yield from self._means.publish(self._cycler.five_day_map(analysed), now)
        self._cycler.references.forget_before(cycle_of(self._oldest))

    def _advance(self, tick: Tick) -> None:
        clock, now = self._clock, max(self._clock.now, tick.time)
        wait = min(timedelta(minutes=self._cycler.settings.wait_minutes), self._site.horizon)
        # A period is due once its start is before these, that is once its end has been waited for.
        instant = timedelta(microseconds=1)
        hours, cycles = now - wait - HOUR + instant, now - wait - CYCLE + instant
        flushed = clock.newest + instant if tick.flush else _NEVER
        hours, cycles = max(clock.hours_due, hours, flushed), max(clock.cycles_due, cycles, flushed)
        self._clock = Clock(now, hours, cycles, clock.newest)
        if now - clock.newest < LONGEST_SILENCE:
            self._cycles.setdefault(cycle_of(now), None)

    def _run(self, start: datetime, last: Carried) -> Iterator[ProductMap]:
        """Run a cycle, unless nothing that it rests on has changed."""
        end, references = min(start + CYCLE, self._clock.hours_due), self._cycler.references
        hours = [self._hours[time] for time in sorted(self._hours) if start <= time < end]
        due = start < self._clock.cycles_due
        inputs = (
            due and (references.fields_at(start + CYCLE / 2),),
            [
                (hour.start, hour.inputs(references), hour.sample.inputs(references))
                for hour in hours
            ],
        )
        before = self._cycles[start]
        if before is None or before.last is not last or before.inputs != inputs:
            carried = yield from self._cycler.run(start, hours, last, analyse=due)
            self._cycles[start] = _Run(inputs, last, carried)

    def _settle(self, start: datetime, carried: Carried) -> None:
        self._settled = carried
        del self._cycles[start]
        self._hours = {time: hour for time, hour in self._hours.items() if time >= start + CYCLE}

    def resume(self, recovery: Recovery) -> Iterable[Message]:
        self._maps.resume(recovery, self._site.output)
        self._means.resume(recovery, self._site.output)
        return ()

    def snapshot(self) -> SstState:
        return SstState(
            self._clock,
            self._settled,
            tuple(sorted(self._cycles)),
            {start: self._hours[start].watches for start in sorted(self._hours)},
            self._cycler.references.snapshot(),
            (self._maps.snapshot(), self._means.snapshot()),
            self._horizon.floor,
            {t: hour.sample.watches for t, hour in sorted(self._hours.items()) if self._sample},
        )

    def restore(self, state: SstState) -> None:
        self._clock, self._settled = state.clock, state.settled
        self._horizon.restore(state.floor, state.clock.now, state.cycles)
        self._cycles = dict.fromkeys(state.cycles)
        self._hours = {
            t: self._new_hour(t, watches, state.samples.get(t, ()))
            for t, watches in state.hours.items()
        }
        self._cycler = replace(self._cycler, references=References(state.references))
        self._maps.restore(state.published[0])
        self._means.restore(state.published[1])
