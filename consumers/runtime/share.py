"""A process's share of a partitioned service, which it holds only while it can work on it."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from streamer.bus.transport import Bus, Membership

log = logging.getLogger(__name__)

HUNG_SECONDS = 120.0  # well above the longest batch, and below the rain service's deadline


class Share:
    """Kafka's heartbeats come from a thread that lives on while the loop hangs on a disk. So
    another thread leaves the group when the loop has not come round, and the others take over."""

    def __init__(self, bus: Bus, group: str, topic: str) -> None:
        self._bus, self._group, self._topic = bus, group, topic
        self._lock = threading.Lock()
        self._member: Membership | None = None
        self._count = 0
        self._well_at, self._away_until = time.monotonic(), 0.0
        self.problem = ""

    @contextmanager
    def watched(self) -> Iterator[None]:
        self.partitions()
        closing = threading.Event()
        name = f"{self._group} watchdog"
        threading.Thread(target=self._watch, args=(closing,), name=name, daemon=True).start()
        try:
            yield
        finally:
            closing.set()
            self._leave()

    def is_well(self, when: float | None = None) -> None:
        """Now, or at that earlier time by `time.monotonic`."""
        self._well_at = max(self._well_at, when or time.monotonic())

    def partitions(self) -> frozenset[int]:
        """It joins again after it has left, and when the topic has gained partitions."""
        if time.monotonic() < self._away_until:
            return frozenset()
        if self._count != (count := len(self._bus.lanes(self._topic))):
            self._leave()
        with self._lock:
            if self._member is None:
                self._member, self._count = self._bus.join(self._group, self._topic), count
                self.is_well()
                self.problem = ""
            return self._member.partitions()

    def _watch(self, closing: threading.Event) -> None:
        while not closing.wait(min(1, HUNG_SECONDS / 4)):
            if self._member and (idle := time.monotonic() - self._well_at) > HUNG_SECONDS:
                self._away_until = time.monotonic() + HUNG_SECONDS
                self.problem = f"it gave up its partitions after hanging for {idle:.0f} s"
                log.error("%s: %s", self._group, self.problem)
                self._leave()

    def _leave(self) -> None:
        with self._lock:
            member, self._member = self._member, None
            if member:
                member.close()
