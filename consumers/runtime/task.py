"""One consumer on its partitions: the poll-handle-commit loop, a step at a time.

The order of a commit is stated here and nowhere else:

1. handle whole batches, collecting their messages and effects;
2. do the effects;
3. commit the messages, the offsets and the last batch's mark in one transaction;
4. now and then, write a checkpoint, in a lull, and giving way to input, unless it is overdue.

Unless there is a backlog, the output of a tick's early stages commits before the rest is made.

A task that starts loads a checkpoint, which is never ahead of the commit, and handles the batches
up to the committed mark with its output muted. Consumers are deterministic, so it then holds
the state that it had at the commit, and may resume. A consumer that raises starts that way too.
"""

import logging
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing
from functools import partial
from typing import Any

from consumers.runtime import EARLY_STAGES, Recovery, Service, checkpoint, metrics
from consumers.runtime.checkpoint import Checkpoint, Checkpoints
from consumers.runtime.commits import Commits
from consumers.runtime.delivery import Delivery
from consumers.runtime.guard import ATTEMPTS, Guard, HeldUpError, RollBackError
from consumers.runtime.inbox import Inbox
from consumers.runtime.start import find_start, lanes_of
from consumers.runtime.symptoms import Symptoms
from streamer.bus.messages.stream import Notice, Rejected
from streamer.bus.topics import TOPICS
from streamer.bus.transport import Bus, Lane, history
from streamer.clock import back_off
from streamer.errors import BusError, FencedError, InputError

log = logging.getLogger(__name__)

_COMMIT_SECONDS = 1.0  # while catching up, batches share a commit for this long
_QUIET_SECONDS = 2.0  # before a checkpoint, in which the services downstream need the cores


class Task:
    """Raises BusError or FencedError when it cannot go on. Close it then, and open a new one."""

    def __init__(self, bus: Bus, service: Service, partition: int, store: Checkpoints) -> None:
        self.name = f"{service.name}.{partition}" if service.partitioned else service.name
        self._bus, self._service, self._partition, self._store = bus, service, partition, store
        self.lanes = lanes_of(bus, service, partition)
        self.clocked = all(TOPICS[topic].clocked for topic in service.inputs)
        if not self.clocked and len(self.lanes) > 1:
            raise ValueError(f"{service.name} reads several topics, so all must be clocked")
        self.symptoms = Symptoms(self.name, service.name, partition)
        self._guard = Guard(service, self.name)
        self._half_changed = False
        self._unreconciled = True  # the checkpoint may be of other settings or code than ours
        self._failures, self._retry_at, self._held_at = 0, 0.0, 0
        self._saved_at = self._worked_at = time.monotonic()
        self._save_cost = 0.0
        with ExitStack() as stack:
            self._commits = commits = Commits(bus, store, service.name, self.name)
            stack.callback(commits.close)
            commits.recall([x for x in self._own if x.partition == partition], self.lanes)
            self._reading = stack.enter_context(ExitStack())
            self._start()
            if service.urgent or any(hasattr(self._guard.consumer, s) for s in EARLY_STAGES):
                commits.recall_early(self._own[0])
            self._resources = stack.pop_all()
        self.symptoms.started()

    @property
    def _own(self) -> list[Lane]:
        return [x for x in self.lanes if not self._service.partitioned or TOPICS[x.topic].split]

    def _start(self) -> None:
        """Go back to the checkpoint, and drop what has not been committed."""
        extents = self._bus.extents(self.lanes)
        path, setting = self._store.path(self.name), self._store.setting
        start = find_start(self._bus, self._service, path, setting, self._commits.mark, extents)
        self._guard.take_over(start.consumer)
        self._delivery = Delivery(
            self._bus, self._service, self._partition, self._guard, self._commits, self.symptoms
        )
        self._outbox = self._delivery.outbox
        self._inbox = Inbox(start.positions, start.mark, self.clocked, start.last_read)
        self._read_from(start.positions)
        self._saved, self._must_save = start.mark, False
        self.saved_positions = dict(start.positions)  # a restart reads the topics from here
        self._incomplete, self._resumed, self._half_changed = bool(start.gaps), False, False
        self._nothing_to_replay = all(start.positions[x] >= extents[x].stop for x in self.lanes)
        # A batch that waits for a stage's output to commit: that stage, and those that are left.
        self._paused: tuple[int, Iterator[int]] | None = None
        for text in start.losses(self._service, self._commits.mark):
            log.error("%s: %s", self.name, text)
            self._outbox.add(Notice(self.name, text))

    def _read_from(self, positions: Mapping[Lane, int]) -> None:
        self._reading.close()
        self._reader = self._reading.enter_context(closing(self._bus.reader(positions)))

    def step(self) -> bool:
        """Do what can be done without waiting. Returns whether there was anything."""
        started = time.monotonic()
        if started < self._retry_at:
            return False
        if self._half_changed:
            self._start()
        try:
            worked = bool(self._outbox.effects) or self._advance(started + _COMMIT_SECONDS)
        except RollBackError as error:
            self._half_changed = True
            if isinstance(error, HeldUpError):
                self._hold_up("handle", error)
            else:
                self._retry_at = time.monotonic() + back_off(1)
            return False
        if worked:
            self._worked_at = time.monotonic()
        if self._do_effects():
            self._commit()
            if self._resumed and self._inbox.mark >= self._held_at:
                self.symptoms.blocked, self._failures = "", 0
            self._save_when_due()
            worked |= self._resumed and self._inbox.ready
        if worked:
            metrics.BUSY.labels(self._service.name).inc(time.monotonic() - started)
        for text in self.symptoms.examine(self._inbox, self._reader, self.clocked):
            self._outbox.add(Notice(self.name, text))
        return worked and not self.symptoms.blocked

    def _advance(self, deadline: float) -> bool:
        inbox = self._inbox
        if self._paused:
            self._handle(self._paused[1], may_pause=True)
            return True
        worked = self._poll() or inbox.ready
        while not self._outbox.full:
            self._follow_partitions()
            if not self._resumed and self._replay_is_over():
                if self._resume():
                    return True
            elif inbox.ready:
                is_first = inbox.mark <= self._commits.mark  # of those that share the next commit
                stages = self._delivery.stages(inbox.take())
                self._handle(stages, may_pause=is_first and not inbox.waiting)
                if self._paused or time.monotonic() > deadline:
                    break
            else:
                break
        return worked

    def _poll(self) -> bool:
        records = self._reader.poll(skip=self._inbox.full_lanes())
        self._inbox.add(records)
        return bool(records)

    def _handle(self, stages: Iterator[int], may_pause: bool) -> None:
        self._paused = None
        for stage in stages:
            if may_pause:
                self._paused = stage, stages
                return

    def _follow_partitions(self) -> None:
        """Before the first batch that the streamer has spread over more partitions."""
        head = self._inbox.head
        count = head.tick.partitions if head and head.tick else 0
        lanes = lanes_of(self._bus, self._service, self._partition, count)
        if lanes != self.lanes:
            log.info("%s follows a raised partition count", self.name)
            positions = {lane: held.start for lane, held in self._bus.extents(lanes).items()}
            self._inbox.follow(positions)
            self._read_from(positions | {x: self._reader.position(x) for x in self.lanes})
            self.lanes = lanes

    def _replay_is_over(self) -> bool:
        if self._nothing_to_replay or self._inbox.mark >= self._commits.mark:
            return True
        head = self._inbox.head
        return bool(head and self._inbox.ready and head.mark > self._commits.mark)

    def _resume(self) -> bool:
        """Returns whether there is something to commit and checkpoint before any new input."""
        if resume := getattr(self._guard.consumer, "resume", None):
            replayed = self._unreconciled and self._inbox.mark != self._saved
            sent = partial(history, self._bus)
            recovery = Recovery(self._incomplete, replayed, sent, self._delivery.now)
            try:
                self._outbox.add_all(resume(recovery) or ())
            except (BusError, FencedError, InputError, MemoryError):
                raise
            except Exception as error:  # to go on without it could replace good products
                log.exception("%s failed to resume", self.name)
                raise HeldUpError(f"it failed to resume ({error!r:.500})") from error
        self._resumed, self._must_save = True, bool(resume) or self._incomplete
        return self._must_save

    def _hold_up(self, stage: str, error: Exception) -> None:
        self.symptoms.blocked = str(error) or repr(error)
        self._failures, self._held_at = self._failures + 1, self._inbox.mark
        self._retry_at = time.monotonic() + back_off(self._failures)
        metrics.FAULTS.labels(self._service.name, stage).inc()
        log.error("%s is held up and will try again: %s", self.name, error)

    def _do_effects(self) -> bool:
        for key, effect in list(self._outbox.effects.items()):
            for attempt in range(1, ATTEMPTS + 1):
                try:
                    effect.action()
                    break
                except OSError as error:
                    self._hold_up("effect", error)
                    return False
                except Exception as error:
                    if attempt == ATTEMPTS:
                        log.exception("%s failed on %s", self.name, key)
                        cause = f"{self.name} failed on it ({error!r:.500})."
                        self._outbox.add(Rejected(str(key), cause, "failed", self._service.name))
            del self._outbox.effects[key]
        return True

    def _commit(self) -> None:
        mark, records = self._inbox.mark, self._outbox.records
        positions = {lane: self._inbox.positions[lane] for lane in self._own}
        if self._paused:
            self._commits.early(records, positions, mark, self._paused[0])
        elif self._commits.is_due(mark):
            self._commits.whole(records, positions, self._place())
        elif records and self._resumed:
            self._commits.aside(records)
        else:
            return
        self._outbox.committed()

    def _place(self, state: Any = None) -> Checkpoint:
        inbox = self._inbox
        positions = tuple((*lane, offset) for lane, offset in inbox.positions.items())
        return Checkpoint(self._store.setting, inbox.mark, positions, state, inbox.last_read)

    @property
    def _settled(self) -> bool:
        """Whether the consumer's state is whole, and all that it has yielded is committed."""
        pending = (
            self._outbox.records or self._outbox.effects or self._inbox.mark > self._commits.mark
        )
        return self._resumed and not (self._half_changed or pending)

    def _save_when_due(self) -> None:
        # At once after a rejection, so that no replay need meet that record again.
        period = max(0 if self._delivery.gave_up else self._store.seconds, 20 * self._save_cost)
        since, idle = (time.monotonic() - then for then in (self._saved_at, self._worked_at))
        if self._must_save or since > 2 * period:
            self.save()
        elif since > period and idle > _QUIET_SECONDS and self._settled and not self._has_input():
            self.save(give_way=self._has_input)

    def _has_input(self) -> bool:
        self._poll()
        return self._inbox.ready

    def save(self, give_way: Callable[[], bool] | None = None) -> None:
        """Write a checkpoint, unless there is nothing new or something uncommitted."""
        if not self._settled:
            return
        started, forced, self._must_save = time.monotonic(), self._must_save, False
        if forced or self._inbox.mark != self._saved:
            path = self._store.path(self.name)
            try:
                checkpoint.save(path, self._place(self._guard.consumer.snapshot()), give_way)
            except checkpoint.GaveWayError:
                return
            except OSError as error:
                metrics.FAULTS.labels(self._service.name, "checkpoint").inc()
                log.error("%s could not be written: %s", path, error)
                self._saved_at = started
                return
            self._saved, self._save_cost = self._inbox.mark, time.monotonic() - started
            self.saved_positions = dict(self._inbox.positions)
            self._unreconciled = self._delivery.gave_up = False
            self._guard.checkpointed()
        self._saved_at = started
        self.symptoms.checkpointed()

    def reached(self, extents: Mapping[Lane, range]) -> bool:
        """Whether all that can be handled of these offsets has been, and is committed."""
        if self.symptoms.blocked or self._half_changed or self._inbox.ready:
            return False
        if not self._settled and (self._resumed or self._replay_is_over()):
            return False
        full = self._inbox.full_lanes()
        ends = ((x, extents[x].stop) for x in self.lanes if x in extents and x not in full)
        return all(self._reader.position(lane) >= end for lane, end in ends)

    def close(self) -> None:
        self._resources.close()
        self.symptoms.close()
