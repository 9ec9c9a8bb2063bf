"""Trims the embedded log while its services run in several processes."""

import time
from contextlib import suppress

from amagumo.operations import installation
from amagumo.operations.services import GRIDDED, PROCESSING
from consumers.runtime import Site
from consumers.runtime.worker import Worker
from streamer.bus.messages.stream import Tick
from streamer.bus.topics import TOPICS
from streamer.bus.transport import Bus, Lane, all_extents
from streamer.errors import BusError
from streamer.ingest import last_tick

# A replay's clock runs fast, and these must outlast it for a resume or a summary.
KEPT_IN_A_REPLAY = ("ledger", "rejected", "notices", "alerts", "analyses")
_LOOK_SECONDS = 1.0


class Trimmer:
    """The log ages by the stream's clock, which races in a replay and while a gap is filled.

    So it ages only up to a tick that every service has handled, in whichever process. A service
    that has been stopped for a topic's whole retention is not waited for, as it is not on Kafka.
    """

    def __init__(self, bus: Bus, worker: Worker, site: Site) -> None:
        self._bus, self._worker, self._site = bus, worker, site
        self._awaited: Tick | None = None
        self._ends: dict[Lane, int] = {}
        self._looked_at = 0.0

    def trim(self) -> None:
        """Call it when a step finds no work."""
        if self._bus.settings.broker or time.monotonic() - self._looked_at < _LOOK_SECONDS:
            return
        self._looked_at = time.monotonic()
        with suppress(BusError):  # the worker meets the same fault, and reports it
            if self._awaited is None:
                # What comes after the tick is unread, however far that tick moves the clock.
                self._ends = {lane: held.stop for lane, held in all_extents(self._bus).items()}
            tick = self._awaited = self._awaited or last_tick(self._bus)
            if tick and self._all_have_handled(tick):
                spare = KEPT_IN_A_REPLAY if self._site.exercise else ()
                self._worker.expire(tick.time, spare, self._ends)
                self._awaited = None

    def _all_have_handled(self, tick: Tick) -> bool:
        known = installation.read(self._site.output)
        regions = {self._site.region, *(known.regions if known else ())}
        regions |= self._site.regions.keys()
        services = [*PROCESSING, *(f"{s}.{name}" for s in GRIDDED for name in regions if name)]
        for topic in (name for name, topic in TOPICS.items() if topic.clocked):
            # A mark is a tick's sequence, which is in µs of the wall clock.
            oldest = (time.time() - self._bus.settings.retention(topic).total_seconds()) * 1e6
            marks = (
                self._bus.committed(s, lane) for s in services for lane in self._bus.lanes(topic)
            )
            if any(oldest < int(mark[1]) < tick.sequence for mark in marks if mark):
                return False
        return True
