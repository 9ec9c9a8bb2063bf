"""Hands messages to a consumer so that an exception never leaves it half changed.

Copying the state before every message would cost too much. So at the first failure the task
starts again from its checkpoint. When it is back at that message it copies the state, and further
failures there, or soon after, are undone from the copy.
"""

import logging
import typing
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from consumers.runtime import FORGONE, Consumer, Effect, Service, metrics
from consumers.runtime.shelf import References
from streamer.bus import codec
from streamer.bus.messages import Message

log = logging.getLogger(__name__)

ATTEMPTS = 3
_JOURNAL_MESSAGES = 64  # so many in a row without a failure, and the copy is let go


class RollBackError(Exception):
    """The consumer is half changed, and must be rebuilt from its checkpoint and the topics."""


class HeldUpError(RollBackError):
    """The same, and the fault is the machine's: the message is tried for as long as it takes."""


def restored(service: Service, state: Any) -> Consumer:
    """A new consumer in a state that is still untyped, as the codec loads it."""
    consumer = service.consumer()
    consumer.restore(codec.build(typing.get_type_hints(consumer.snapshot)["return"], state))
    return consumer


def discard(outputs: Iterable[Message | Effect]) -> None:
    deque(outputs, maxlen=0)


@dataclass
class _Suspect:
    failures: int = 0
    cause: str = ""
    passed: bool = False  # the consumer is beyond it


class _Copy:
    """Of a state, but for what is shelved, which never changes."""

    def __init__(self, state: object) -> None:
        self._shelved = References()
        self._stored = b"".join(codec.pieces(state, self._shelved.reference))

    def load(self) -> Any:
        return codec.loads(self._stored, self._shelved.view)


class Guard:
    """It outlives the consumers that it is given, and remembers which messages failed."""

    consumer: Consumer

    def __init__(self, service: Service, task: str) -> None:
        self._service, self.task = service, task
        self._suspects: dict[str, _Suspect] = {}
        self._copy: _Copy | None = None
        self._journal: list[tuple[str, Message]] = []  # since the copy, each with its method

    def take_over(self, consumer: Consumer) -> None:
        self.consumer, self._copy, self._journal = consumer, None, []
        for suspect in self._suspects.values():
            suspect.passed = False

    def checkpointed(self) -> None:
        """No replay will pass through the messages handled so far."""
        self._suspects = {name: s for name, s in self._suspects.items() if not s.passed}

    def deliver(
        self,
        message: Message,
        source: str,
        keep: Callable[[Iterable[Message | Effect]], None],
        method: str = "handle",
    ) -> list[str]:
        """Give the output to `keep`, which takes all or none. Returns why any was given up."""
        suspect = self._suspects.get(source) or _Suspect()
        while suspect.failures < ATTEMPTS:
            if suspect.failures and (self._copy is None or self._journal):
                self._copy, self._journal = _Copy(self.consumer.snapshot()), []
            forgone: list[tuple[str, Exception]] = []
            token = FORGONE.set(forgone if suspect.failures == ATTEMPTS - 1 else None)
            try:
                keep(getattr(self.consumer, method)(message))
            except MemoryError:
                raise  # not the record's fault, and a replay might not repeat it
            except OSError as error:
                raise HeldUpError(str(error)) from error
            except Exception as error:
                if not suspect.failures:
                    log.exception("%s failed on %s, and will try again", self.task, source)
                metrics.FAULTS.labels(self._service.name, "handle").inc()
                suspect.failures += 1
                suspect.cause = self._cause(f"this {message.KIND}", error)
                self._suspects[source] = suspect
            else:
                suspect.passed = True
                self._note(method, message, repeatable=not forgone)
                return [self._cause(*each) for each in forgone]
            finally:
                FORGONE.reset(token)
            self._undo()
        suspect.passed = True
        return [suspect.cause]

    def _cause(self, what: str, error: Exception) -> str:
        return f"{self.task} failed on {what} ({error!r:.500})."

    def _note(self, method: str, message: Message, repeatable: bool) -> None:
        if self._copy is not None and repeatable and len(self._journal) < _JOURNAL_MESSAGES:
            self._journal.append((method, message))
        else:
            self._copy, self._journal = None, []

    def _undo(self) -> None:
        if self._copy is None:
            raise RollBackError
        try:
            self.consumer = restored(self._service, self._copy.load())
            for method, message in self._journal:
                discard(getattr(self.consumer, method)(message))
        except Exception as error:
            raise RollBackError from error
