"""Takes a consumer through a batch: its records, and then its tick, in stages."""

import logging
from collections.abc import Iterator
from datetime import datetime, timedelta

from consumers.runtime import EARLY_STAGES, Service, metrics
from consumers.runtime.commits import Commits
from consumers.runtime.guard import Guard, discard
from consumers.runtime.inbox import Batch
from consumers.runtime.outbox import Outbox
from consumers.runtime.symptoms import Symptoms
from streamer.bus.messages import Message, decode
from streamer.bus.messages.stream import Rejected
from streamer.bus.topics import TOPICS
from streamer.bus.transport import Bus

log = logging.getLogger(__name__)

_FAR_AHEAD = timedelta(days=32)  # a replayed file may span a month


class Delivery:
    """Output goes to its `outbox`, unless it has been committed before."""

    def __init__(
        self,
        bus: Bus,
        service: Service,
        partition: int,
        guard: Guard,
        commits: Commits,
        symptoms: Symptoms,
    ) -> None:
        self._bus, self._service, self._partition = bus, service, partition
        self._guard, self._commits, self._symptoms = guard, commits, symptoms
        self.outbox = Outbox(bus, service, partition)
        self.now: datetime | None = None  # of the last tick
        self.gave_up = False  # on some message, which a replay would meet again

    def stages(self, batch: Batch) -> Iterator[int]:
        """Pauses after each early stage that has output, and yields its number."""
        self._records(batch, self._commits.holds(batch.mark, 0))
        if tick := batch.tick:
            source, causes = f"tick {tick.sequence}, of {tick.time:%Y-%m-%d %H:%M}", []
            for stage, method in enumerate(EARLY_STAGES):
                muted, before = self._commits.holds(batch.mark, stage), len(self.outbox.records)
                if hasattr(self._guard.consumer, method):
                    part = f"the {method} part of {source}"
                    causes += self._deliver(tick, part, batch, muted, method)
                if stage == 0 and not muted:
                    self.outbox.forward(tick, self._service.urgent)
                if len(self.outbox.records) > before:
                    yield stage
            muted = batch.mark <= self._commits.mark
            self._symptoms.ticked(causes + self._deliver(tick, source, batch, muted))
            self.now = tick.time
            if not muted:
                rest = (t for t in self._service.forwards if t not in self._service.urgent)
                self.outbox.forward(tick, rest)
        self._symptoms.progressed()

    def _records(self, batch: Batch, muted: bool) -> None:
        for lane, offset, value in batch.records(self._bus):
            source = f"{lane.topic}/{lane.partition}@{offset}"
            try:
                message = decode(value)
                observed = message.observed()
            except (ValueError, OverflowError, OSError) as error:
                cause, reason = f"{error}.", "undecodable"
            else:
                if not (batch.tick and observed and observed - batch.tick.time > _FAR_AHEAD):
                    self._deliver(message, source, batch, muted)
                    continue
                cause, reason = f"it is stamped {observed:%Y-%m-%d}, in the future.", "future"
            # A lane that every task reads is reported by the first alone.
            if not muted and (TOPICS[lane.topic].split or self._partition == 0):
                self._reject(source, cause, reason, batch)

    def _deliver(
        self, message: Message, source: str, batch: Batch, muted: bool, method: str = "handle"
    ) -> list[str]:
        keep = discard if muted else self.outbox.add_all
        causes = self._guard.deliver(message, source, keep, method)
        self.gave_up |= bool(causes)
        if not muted:
            for cause in causes:
                self._reject(source, cause, "failed", batch)
            metrics.HANDLED.labels(self._service.name, message.KIND).inc(method == "handle")
        return causes

    def _reject(self, source: str, cause: str, reason: str, batch: Batch) -> None:
        log.warning("%s rejected %s: %s", self._guard.task, source, cause)
        if "rejected" not in self._service.inputs or reason == "undecodable":  # never a loop
            moment = batch.tick.time if batch.tick else None
            self.outbox.add(Rejected(source, cause, reason, self._service.name, time=moment))
