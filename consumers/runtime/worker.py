"""Runs any set of services in one process: their tasks in turn, or side by side."""

import logging
import threading
import time
from collections.abc import Collection, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from datetime import datetime, timedelta
from types import TracebackType
from typing import Self

from consumers.runtime import Service, metrics
from consumers.runtime.checkpoint import Checkpoints
from consumers.runtime.seats import Seat, end_turns, side_by_side
from consumers.runtime.share import Share
from consumers.runtime.start import lanes_of
from consumers.runtime.task import Task
from streamer.allocator import reuse_memory
from streamer.bus.topics import TOPICS
from streamer.bus.transport import Bus, Lane
from streamer.clock import back_off
from streamer.errors import BusError, FencedError

log = logging.getLogger(__name__)

_SHORTEST_NAP, _LONGEST_NAP = 0.002, 0.1  # seconds
_SHARE_SECONDS = 1.0  # between looks at a group's share
_MOST_THREADS = 64
_EXPIRY_PERIOD = timedelta(hours=6)  # of the stream's clock


def with_input(bus: Bus, services: Sequence[Service]) -> list[Service]:
    """All but those whose only topic is an optional one that the broker lacks."""
    return [service for service in services if any(map(bus.lanes, service.inputs))]


class Worker:
    """A context manager. Leaving it writes the checkpoints.

    With `shared`, partitioned services are shared with the other processes of their group.
    Otherwise this one takes every partition. Any method raises FencedError once a newer process
    has taken over a task that is not shared; trouble with the bus is retried.

    With `threaded`, each task takes its turns on a thread, so that an alert never waits for a map
    of something else. That is earlier, not faster. The products are the same.
    """

    def __init__(
        self,
        bus: Bus,
        services: Sequence[Service],
        store: Checkpoints,
        *,
        shared: bool = False,
        threaded: bool = False,
    ) -> None:
        # Not the pool of `cores`, since a task waits for its jobs there.
        self._threads = ThreadPoolExecutor(_MOST_THREADS, "task") if threaded else None
        self._bus, self._store, self._shared = bus, store, shared
        self._services = with_input(bus, services)
        self._seats: dict[str, dict[int, Seat]] = {each.name: {} for each in self._services}
        self._groups: dict[str, Share] = {}
        self._shared_at = self._worked_at = 0.0
        self._nap = _SHORTEST_NAP
        self._expired_at: datetime | None = None

    def __enter__(self) -> Self:
        reuse_memory()
        with ExitStack() as stack:
            for service in self._services:
                service.consumer()  # so that a bad table or basin file stops it before any work
                stack.enter_context(service.running())
                if service.partitioned and self._shared:
                    share = Share(self._bus, service.name, self._split_topic(service))
                    stack.enter_context(share.watched())
                    self._groups[service.name] = share
                elif not service.partitioned:
                    self._seat(service, [0])
            self._take_all_partitions()
            self._resources = stack.pop_all()
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        with self._resources:
            for seat in self._all_seats():
                self._resources.callback(seat.vacate)
            if self._threads:
                self._resources.callback(self._threads.shutdown)
            if error is None:  # otherwise a consumer may be half way through a message
                self.save()

    def _split_topic(self, service: Service) -> str:
        return max(service.inputs, key=lambda topic: TOPICS[topic].split)

    def _seat(self, service: Service, partitions: Collection[int]) -> None:
        held = self._seats[service.name]
        end_turns(seat for partition, seat in held.items() if partition not in partitions)
        self._seats[service.name] = {p: held.get(p) or Seat(service, p) for p in partitions}
        for partition, seat in held.items():
            if partition not in partitions and seat.task:
                seat.task.save()
                seat.vacate()

    def _all_seats(self) -> list[Seat]:
        return [seat for seats in self._seats.values() for seat in seats.values()]

    def _take_all_partitions(self) -> None:
        for service in self._services:
            if service.partitioned and not self._shared:
                self._seat(service, range(len(self._bus.lanes(self._split_topic(service)))))

    def _follow_groups(self) -> None:
        if time.monotonic() - self._shared_at < _SHARE_SECONDS:
            return
        self._shared_at = time.monotonic()
        for service in self._services:
            if group := self._groups.get(service.name):
                try:
                    self._seat(service, sorted(group.partitions()))
                except BusError as error:
                    log.warning("%s cannot learn its share: %s", service.name, error)

    def step(self) -> bool:
        """Give each task a turn. Returns whether any had work, or is still at it on its thread."""
        self._follow_groups()
        if threads := self._threads:
            worked = side_by_side(self._all_seats(), lambda s: threads.submit(self._turn, s))
        else:
            worked = self._in_turn()
        self._vouch()
        self._take_all_partitions()
        if worked:
            self._nap = _SHORTEST_NAP
        return worked

    def _in_turn(self) -> bool:
        worked = False
        for seat in self._all_seats():
            worked |= self._turn(seat)
            self._vouch()
        return worked

    def _vouch(self) -> None:
        for name, share in self._groups.items():
            seats = self._seats[name].values()
            if not any(task.symptoms.blocked for seat in seats if (task := seat.task)):
                share.is_well(min((seat.turn_began for seat in seats if seat.turn), default=None))

    def _turn(self, seat: Seat) -> bool:
        if time.monotonic() < seat.retry_at:
            return False
        try:
            seat.task = seat.task or Task(self._bus, seat.service, seat.partition, self._store)
            worked = seat.task.step()
        except (BusError, FencedError) as error:
            # Its state may be ahead of what was committed, so it starts again from a checkpoint.
            seat.vacate()
            if isinstance(error, FencedError) and seat.service.name not in self._groups:
                raise
            seat.failures, seat.fault = seat.failures + 1, str(error)
            pause = back_off(seat.failures) + _SHARE_SECONDS
            seat.retry_at = time.monotonic() + pause
            metrics.FAULTS.labels(seat.service.name, "bus").inc()
            log.warning("%s starts again in %.0f s: %s", seat.service.name, pause, error)
            return False
        seat.failures, seat.fault = 0, ""
        if worked:
            self._worked_at = time.monotonic()
        return worked

    def nap(self) -> None:
        """Wait a little after a step without work: the longer it has been quiet, the longer."""
        self._bus.wait(self._nap)
        self._nap = min(self._nap * 1.25, _LONGEST_NAP)

    def run(self, stop: threading.Event) -> None:
        while not stop.is_set():
            if not self.step():
                self.nap()

    def drain(self, patience: float = 90) -> None:
        """Run until all that is on the topics has been handled, and all that follows from it.

        Raises BusError after `patience` seconds without progress.
        """
        topics = {topic for service in self._services for topic in service.inputs}
        extents, self._worked_at = None, time.monotonic()
        while True:
            if self.step():
                if any(seat.fault for seat in self._all_seats()):  # a turn may only be waiting
                    self._check_progress(patience)
                continue
            try:
                if extents is None or self._reached(extents):
                    lanes = [lane for topic in topics for lane in self._bus.lanes(topic)]
                    extents, earlier = self._bus.extents(lanes), extents
                    if extents == earlier or self._reached(extents):
                        return
            except BusError as error:
                log.warning("%s", error)
            self._check_progress(patience)
            self.nap()

    def _check_progress(self, patience: float) -> None:
        if time.monotonic() - self._worked_at > patience:
            causes = "; ".join(sorted(set(self.problems().values())))
            raise BusError(f"no progress for {patience:.0f} s. {causes}".strip())

    def _reached(self, extents: dict) -> bool:
        return all(seat.task and seat.task.reached(extents) for seat in self._all_seats())

    def save(self) -> None:
        end_turns(self._all_seats())
        for seat in self._all_seats():
            if seat.task:
                seat.task.save()

    def save_past(self, extents: Mapping[Lane, range]) -> dict[Lane, int]:
        """Handle what can be of these offsets, whatever has come since, and write checkpoints.

        Returns, for each lane that is read, the first offset that a task may need again.
        """
        while not self._passed(extents) and self.step():
            pass
        self.save()
        needed: dict[Lane, int] = {}
        for seat in self._all_seats():
            saved = seat.task.saved_positions if seat.task else {}
            for lane in lanes_of(self._bus, seat.service, seat.partition):
                at = saved.get(lane, 0)
                needed[lane] = min(at, needed.get(lane, at))
        return needed

    def _passed(self, extents: Mapping[Lane, range]) -> bool:
        return all(
            (self._bus.committed(seat.service.name, lane) or (0,))[0] >= extents[lane].stop
            for seat in self._all_seats()
            for lane in lanes_of(self._bus, seat.service, seat.partition)
        )

    def is_expiry_due(self, now: datetime) -> bool:
        """Every few hours of the stream's clock. Kafka needs no help."""
        due = not self._expired_at or now - self._expired_at >= _EXPIRY_PERIOD
        return due and not self._bus.settings.broker

    def expire(
        self, now: datetime, spare: Collection[str] = (), ends: Mapping[Lane, int] | None = None
    ) -> None:
        """Let the embedded log drop what is old, if that is due.

        Call it when a step finds no work. It does nothing while a task is held up.
        """
        if self.is_expiry_due(now) and not any(seat.held_up for seat in self._all_seats()):
            self.save()
            self._bus.expire(now, spare, ends)
            self._expired_at = now

    def problems(self, stalled_seconds: float | None = None) -> dict[str, str]:
        """What is wrong, by task; empty when all is well. Any thread may ask."""
        found = {
            f"{seat.service.name}.{seat.partition}": problem
            for seat in self._all_seats()
            if (problem := seat.problem(stalled_seconds))
        }
        found |= {name: share.problem for name, share in self._groups.items() if share.problem}
        for service in self._services:
            found |= service.problems()
        return found
