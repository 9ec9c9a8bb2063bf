"""A worker's tasks, and their turns on threads."""

import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass

from consumers.runtime import Service
from consumers.runtime.task import Task

_LOOK_SECONDS = 0.1  # between idle tasks' looks for input, while another is at work


@dataclass
class Seat:
    """A task that this process should be running."""

    service: Service
    partition: int
    task: Task | None = None
    failures: int = 0
    retry_at: float = 0.0
    fault: str = ""
    turn: Future[bool] | None = None  # while it is on a thread
    turn_began: float = 0.0

    @property
    def held_up(self) -> bool:
        return bool(self.fault or (self.task and self.task.symptoms.blocked))

    def problem(self, stalled_seconds: float | None) -> str:
        task = self.task
        return self.fault or (task.symptoms.problem(stalled_seconds) if task else "")

    def vacate(self) -> None:
        task, self.task = self.task, None
        if task:
            task.close()


def side_by_side(seats: Sequence[Seat], begin: Callable[[Seat], Future[bool]]) -> bool:
    """Begin a turn for each that has none. Returns whether any had work, or is still at it.

    It returns as soon as one has done work, since that is input for others.
    """
    worked = end_turns(seat for seat in seats if seat.turn and seat.turn.done())
    for seat in seats:
        if not seat.turn:
            seat.turn, seat.turn_began = begin(seat), time.monotonic()
    deadline = time.monotonic() + _LOOK_SECONDS
    while turns := {seat.turn: seat for seat in seats if seat.turn}:
        done, _ = wait(turns, max(deadline - time.monotonic(), 0), FIRST_COMPLETED)
        if not done or end_turns(turns[turn] for turn in done):
            return True
    return worked


def end_turns(seats: Iterable[Seat]) -> bool:
    """Wait for them. Returns whether any had work."""
    worked = False
    for seat in seats:
        if turn := seat.turn:
            wait([turn])
            seat.turn = None
            worked |= turn.result()
    return worked
