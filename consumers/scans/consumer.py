"""The scan consumer: grids each strip, and retrieves from it, as soon as its bands are in."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache

from prometheus_client import Counter

from consumers.retrievals.segment import RetrievalState, SegmentRetrievals
from consumers.runtime import Site
from consumers.scans.collector import Collected, Collector, Ready
from consumers.scans.gridding import FootprintCache
from consumers.scans.pipeline import Pipeline
from consumers.scans.settings import ScansSettings
from consumers.scans.strip import StripJob, outside
from streamer.bus.messages import Message, decode, encode
from streamer.bus.messages.scans import ScanSegment, Strip
from streamer.bus.messages.stream import Rejected, Tick
from streamer.earth import sun
from streamer.earth.grid import Bounds
from streamer.earth.projection import Projection
from streamer.imagers import FURTHER, IMAGERS, Role

STRIPS = Counter("amagumo_strips", "Strips done, with all bands or some", ["platform", "bands"])

_PUT_OFF_BYTES = 64_000_000  # for strips whose other retrievals wait until the infrared is out


@dataclass(frozen=True)
class ScanState:
    collected: Collected
    retrievals: RetrievalState
    unsent: tuple[bytes, ...] = ()  # of strips that were under way; none between batches


class ScanConsumer:
    """A batch's infrared is out by the end of `urgent`, and its other tiles by that of its tick."""

    def __init__(self, settings: ScansSettings, site: Site) -> None:
        self._settings, self._region = settings, site.grid
        self._footprints = FootprintCache(site.grid, round(settings.geometry_megabytes * 1e6))
        self._retrievals = SegmentRetrievals(settings.retrievals)
        self._pipeline: Pipeline[Message] = Pipeline(_PUT_OFF_BYTES)
        self._unsent: tuple[bytes, ...] = ()
        self._collector = Collector(settings, site.horizon, self._wanted)

    def handle(self, message: Message) -> Iterator[Message]:
        yield from self._take_unsent()
        if isinstance(message, ScanSegment):
            yield from self._start(self._collector.add(message))
        elif isinstance(message, Tick):
            yield from self.urgent(message)  # which finds nothing more if it has been called
            yield from self._pipeline.drain()
        elif self._settings.retrieve:
            yield from self._pipeline.drain()
            self._retrievals.observe(message)

    def urgent(self, tick: Tick) -> Iterator[Message]:
        yield from self._take_unsent()
        yield from self._start(self._collector.tick(tick))
        yield from self._pipeline.urgent()

    def _take_unsent(self) -> Iterator[Message]:
        unsent, self._unsent = self._unsent, ()
        return map(decode, unsent)

    def _wanted(self, strip: Strip) -> tuple[Role, ...]:
        if not self._settings.retrieve:
            return (Role.WINDOW,)
        imager = IMAGERS.get(strip.sensor)
        carried = {band.role for band in imager.bands.values()} if imager else set(Role)
        box = _bounds(strip.projection, strip.lines, strip.columns)
        if box is None or not sun.is_day(strip.slot, box, self._region.bounds):
            carried.discard(Role.VISIBLE)
        roles = Role.WINDOW, Role.SPLIT, Role.VISIBLE, *FURTHER
        return tuple(role for role in roles if role in carried)

    def _start(self, found: Iterable[Ready | Rejected]) -> Iterator[Message]:
        for ready in found:
            if isinstance(ready, Rejected):
                yield from self._pipeline.put([ready])
                continue
            strip = next(iter(ready.bands.values()))[0].strip
            STRIPS.labels(strip.platform, "all" if ready.whole else "some").inc()
            footprints = self._footprints.get(strip.projection, (strip.lines, strip.columns))
            retrievals = self._retrievals if self._settings.retrieve else None
            if footprints is None:
                empty = outside(ready.bands, self._region, retrieve=self._settings.retrieve)
                yield from self._pipeline.put(empty)
                continue
            job = StripJob(ready.bands, footprints, retrievals, parallax=self._settings.parallax)
            key = strip.platform, strip.area, strip.number
            yield from self._pipeline.submit(key, job.nbytes, job)

    def snapshot(self) -> ScanState:
        self._unsent += tuple(map(encode, self._pipeline.drain()))
        return ScanState(self._collector.state, self._retrievals.snapshot(), self._unsent)

    def restore(self, state: ScanState) -> None:
        self._collector.state, self._unsent = state.collected, state.unsent
        self._retrievals.restore(state.retrievals)


@lru_cache(maxsize=1024)
def _bounds(projection: Projection, lines: int, columns: int) -> Bounds | None:
    return projection.bounds(lines, columns)
