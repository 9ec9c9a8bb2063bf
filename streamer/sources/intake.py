"""The live streamer: starts a collector for each feed, sends what they bring, and reports."""

import shutil
import threading
import time
import uuid
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, closing
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Self

from streamer.bus.messages.feeds import FeedReport, FeedState
from streamer.bus.topics import INCOMING
from streamer.bus.transport import Bus, route
from streamer.clock import DAY, HOUR, floor_time
from streamer.earth.grid import Bounds
from streamer.errors import BusError, FencedError, encodable
from streamer.ingest import CLOCK_HOLDER, Streamer
from streamer.sources import metrics
from streamer.sources.catalogue import open_feeds
from streamer.sources.collector import Collector
from streamer.sources.feed import Feed
from streamer.sources.folder import OLDEST_ARRIVAL
from streamer.sources.incoming import Incoming
from streamer.sources.lease import Lease
from streamer.sources.sender import Sender
from streamer.sources.settings import SourcesSettings
from streamer.sources.site import Site
from streamer.sources.timekeeper import Timekeeper

# By the time of day, older data is no gap to fill, but a mistake or a rehearsal.
LONGEST_AGE = OLDEST_ARRIVAL + DAY
_BUS_RETRY_SECONDS = 2.0


@dataclass(frozen=True)
class Period:
    """What to fetch. With no start, the gap since the last run; with no end, for ever."""

    start: datetime | None = None
    end: datetime | None = None


class Intake:
    """A context manager; call `step` until it is `finished`.

    Trouble with the bus is retried. Of several sites one holds the clock and reads `incoming`;
    the others add their files, and stand by. A period that has an end takes no part in that: it
    works `beside` the holder, or else takes the clock, and raises FencedError if it loses it.
    """

    def __init__(
        self,
        bus: Bus,
        settings: SourcesSettings,
        state: Path,
        horizon: timedelta,
        period: Period,
        *,
        beside: bool = False,
        region: Bounds | None = None,
        margin: float = 0,
    ) -> None:
        self._bus, self._settings, self._state = bus, settings, state
        self._horizon, self._period, self._beside = horizon, period, beside
        self._region, self._margin = region, margin
        self._name = "backfill" if beside else CLOCK_HOLDER
        live = settings.clock == "wall" and not period.start
        self._longest_age = LONGEST_AGE if live else None
        self._lease: Lease | None = None
        self._stop, self._wake = threading.Event(), threading.Event()
        self._collectors: list[Collector] = []
        self._reported: object = None
        self._retry_at = 0.0
        self._started = datetime.now(UTC)

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            feeds = stack.enter_context(
                open_feeds(
                    self._settings,
                    self._stop,
                    self._sent,
                    self._longest_age,
                    self._region,
                    margin=self._margin,
                )
            )
            owner = self._name
            if not (self._period.end or self._beside):
                lease = Lease(self._bus, self._state, self._settings.takeover_seconds)
                self._lease = stack.enter_context(closing(lease))
                owner += f"-{lease.number}" if lease.number else ""
            # A folder of its own, since a streamer that this one fences off will clear its spool.
            spool = self._spool = self._state / f"{owner}.spool" / uuid.uuid4().hex
            shutil.rmtree(spool.parent, ignore_errors=True)
            stack.callback(shutil.rmtree, spool, ignore_errors=True)
            site = Site(self._bus, self._name, self._lease, self._longest_age, self._open_incoming)
            self._site = stack.enter_context(closing(site))
            self._sender = Sender(site, self._settings.gauges, self._state, spool)
            if self._lease and INCOMING in self._settings.chosen_feeds:
                allowed = self._settings.incoming.allowed_age
                stack.enter_context(self._measured(INCOMING, lambda: allowed))
            stack.callback(self._halt)
            for feed in feeds:
                period = self._start_of(feed), self._period.end
                collector = Collector(
                    feed, self._settings, spool, self._sent, *period, self._stop, self._wake
                )
                stack.enter_context(self._measured(feed.name, partial(_allowed_age, collector)))
                self._collectors.append(collector)
                collector.thread.start()
            self._timekeeper = Timekeeper(
                site,
                self._sender,
                self._collectors,
                self._settings,
                self._horizon,
                self._period.end,
            )
            self._resources = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    def _open_incoming(self) -> Incoming | None:
        if INCOMING not in self._settings.chosen_feeds:
            return None
        spool = self._spool / uuid.uuid4().hex
        return Incoming(self._bus, self._settings, spool, self._longest_age, self._wake)

    @property
    def holding(self) -> bool:
        """Whether this site has the clock."""
        return self._site.holding

    @property
    def _streamer(self) -> Streamer:
        return self._site.streamer

    @property
    def finished(self) -> bool:
        return self._timekeeper.finished

    @property
    def files(self) -> int:
        return self._sender.files

    @property
    def rejected(self) -> int:
        return self._sender.rejected

    def _halt(self) -> None:
        self._stop.set()
        deadline = time.monotonic() + 2  # a thread that waits on a silent server is left behind
        for collector in self._collectors:
            collector.thread.join(max(deadline - time.monotonic(), 0))

    def _sent(self, key: str) -> bool:
        return self._streamer.seen(key)

    @property
    def clock(self) -> datetime | None:
        return self._site.clock

    def _start_of(self, feed: Feed) -> datetime:
        if self._period.start:
            return self._period.start
        lookback = timedelta(hours=self._settings.lookback_hours)
        if (clock := self.clock) is None:  # from a whole hour, so that the first map is whole
            return floor_time(self._started - lookback, HOUR)
        newest = self._streamer.ledger.observed.get(feed.name, clock)
        gap_start = min(clock - lookback, max(newest, clock - self._horizon))
        longest = max(timedelta(hours=self._settings.backfill_hours), lookback)
        return max(gap_start, self._started - longest)

    def _measured(
        self, name: str, allowed_age: Callable[[], timedelta]
    ) -> AbstractContextManager[None]:
        def failing() -> bool:
            return any(each.error for each in self._collectors if each.name == name)

        return metrics.measuring(name, allowed_age, partial(self._age, name), failing)

    def _age(self, feed: str) -> float:
        newest = self._streamer.ledger.observed.get(feed, self._started)
        return (datetime.now(UTC) - newest).total_seconds()

    def step(self) -> bool:
        """Send a batch or a tick, if one is due. Returns whether it did."""
        if self.finished or time.monotonic() < self._retry_at:
            return False
        self._wake.clear()
        try:
            self._site.attend()
            if self._site.standing_by:  # it may have nothing to send, and is well
                self._reported, self._sender.ticked_at = None, time.monotonic()
            self._report()
            return self._timekeeper.step()
        except (BusError, FencedError) as error:
            self._site.fail(error)
            self._retry_at = time.monotonic() + _BUS_RETRY_SECONDS
            return False

    def run(self, stop: threading.Event) -> None:
        while not (stop.is_set() or self.finished):
            if not self.step():
                self._wake.wait(0.2)

    def _report(self) -> None:
        notes = {collector.name: collector.note for collector in self._collectors}
        feeds = [
            FeedState(s.name, s.allowed_age, encodable(s.error[:500]), notes.get(s.name, ""))
            for s in self._timekeeper.sources
        ]
        gist = datetime.now(UTC).date(), [(bool(f.error), f.allowed_age, f.note) for f in feeds]
        if gist != self._reported and self._lease and self.holding:
            report = FeedReport(self._started, tuple(feeds))
            self._streamer.commit([route(self._bus, report)], None)
            self._reported = gist

    def problems(self, stalled_seconds: float) -> dict[str, str]:
        """What has been wrong for so long, by feed. Any thread may ask."""
        now = time.monotonic()
        found = {
            collector.feed.name: error
            for collector in self._collectors
            if (error := collector.error) and now - collector.well_at >= stalled_seconds
        }
        if self._site.fault:
            found[self._name] = self._site.fault
        elif now - self._sender.ticked_at > stalled_seconds and not self.finished:
            found[self._name] = f"nothing sent for {now - self._sender.ticked_at:.0f} s"
        return found


def _allowed_age(collector: Collector) -> timedelta:
    return collector.allowed_age
