"""Works on several strips at once, and gives their results in an order that never varies.

A job has an urgent part and a remainder. The remainders of the newest jobs are put off, so that
they do not delay the urgent part of a batch's last strips.
"""

from collections import deque
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import Future
from dataclasses import dataclass
from itertools import accumulate
from threading import Event
from typing import Generic, TypeVar

from streamer import cores

T = TypeVar("T")

Remainder = Callable[[], list[T]]


class Turn:
    """A context for shared state: each job enters after the one before it has left."""

    def __init__(self, after: Event | None) -> None:
        self._after, self.over = after, Event()

    def __enter__(self) -> None:
        if self._after:
            self._after.wait()

    def __exit__(self, *error: object) -> None:
        self.over.set()


@dataclass(frozen=True)
class _Job(Generic[T]):
    key: Hashable
    nbytes: int  # that its remainder holds
    urgent: Future[tuple[list[T], Remainder[T]]]


class Pipeline(Generic[T]):
    """Remainders that hold up to `most_bytes` are put off, and always the newest."""

    def __init__(self, most_bytes: int) -> None:
        self._most_bytes = most_bytes
        self._running: deque[tuple[Hashable, Callable[[], list[T]]]] = deque()
        self._put_off: deque[_Job[T]] = deque()
        self._last: Event | None = None

    def submit(
        self, key: Hashable, nbytes: int, job: Callable[[Turn], tuple[list[T], Remainder[T]]]
    ) -> Iterator[T]:
        """Start a job once those of the same key are done. Gives earlier jobs' results."""
        if any(key == other.key for other in self._put_off):
            self._start_remainders(keep=0)
        if any(key == other for other, _ in self._running):
            yield from self.urgent()
        turn = Turn(self._last)
        self._last = turn.over

        def run() -> tuple[list[T], Remainder[T]]:
            try:
                return job(turn)
            finally:
                with turn:  # it may have had no use for it
                    pass

        urgent = cores.pool().submit(run)
        self._running.append((key, lambda: urgent.result()[0]))
        self._put_off.append(_Job(key, nbytes, urgent))
        sizes = accumulate(each.nbytes for each in reversed(self._put_off))
        self._start_remainders(keep=max(sum(size <= self._most_bytes for size in sizes), 1))
        yield from self._results(keep=2 * cores.threads())

    def put(self, results: list[T]) -> Iterator[T]:
        """Results that need no job, in their place among the others."""
        self._running.append((None, lambda: results))
        return self._results(keep=2 * cores.threads())

    def urgent(self) -> Iterator[T]:
        """The results of all but the remainders that are put off."""
        return self._results(keep=0)

    def drain(self) -> Iterator[T]:
        self._start_remainders(keep=0)
        return self._results(keep=0)

    def _start_remainders(self, keep: int) -> None:
        while len(self._put_off) > keep:
            job = self._put_off.popleft()
            self._running.append((job.key, cores.pool().submit(_remainder_of, job).result))

    def _results(self, keep: int) -> Iterator[T]:
        while len(self._running) > keep:
            yield from self._running.popleft()[1]()


def _remainder_of(job: _Job[T]) -> list[T]:
    return job.urgent.result()[1]()
