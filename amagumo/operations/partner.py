"""A second process for a replay, which takes rain, the totals and the archive.

Much of a service's time is Python's own, which threads cannot share out. The two processes meet on
the topics, as any services do. The partner ends as soon as the first process does, however it does.
"""

import importlib
import os
import pickle
import signal
import socket
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from multiprocessing.connection import Connection
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

from amagumo.operations import installation
from amagumo.operations.monitoring import log_errors_only
from amagumo.operations.services import build_services, checkpoints_of
from amagumo.settings import Settings
from consumers.runtime import Site
from consumers.runtime.worker import Worker
from streamer import cores
from streamer.allocator import collect_seldom
from streamer.bus.transport import Lane
from streamer.errors import BusError

SERVICES = "rain", "totals", "archive"
WORTH_FILES, WORTH_BYTES = 20, 20_000_000  # less input is done before a partner has started
_START = (
    f"import sys; sys.path[:] = sys.argv[2:]; from {__name__} import serve; serve(int(sys.argv[1]))"
)
_NAP_SECONDS = 0.03


def is_worthwhile(files: Sequence[Path], settings: Settings) -> bool:
    """Not while metrics are served, since they would lack the partner's."""
    if settings.monitoring.port or (settings.stream.threads or cores.threads()) < 2:
        return False
    return len(files) >= WORTH_FILES or sum(map(_size, files)) >= WORTH_BYTES


def _size(path: Path) -> int:
    with suppress(OSError):
        return path.stat().st_size
    return 0


class Partner:
    """The first process's end. `ask` names a method of `Duties`, and each ask has one answer."""

    def __init__(self) -> None:
        ours, theirs = socket.socketpair()
        with theirs:
            command = [sys.executable, "-c", _START, str(theirs.fileno()), *sys.path]
            self._process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, pass_fds=[theirs.fileno()]
            )
        self._line, self._asked, self._asked_at = Connection(ours.detach()), False, 0.0

    def begin(self, settings: Settings, site: Site, names: Sequence[str]) -> None:
        self.ask("begin", settings, replace(site), names)  # without what the site has cached

    def ask(self, duty: str, *arguments: object) -> None:
        self.answer()
        with suppress(OSError):  # it has ended, which the answer will say
            self._line.send((duty, arguments))
        self._asked, self._asked_at = True, time.monotonic()

    def is_busy(self, patience: float) -> bool:
        """Whether it has yet to answer what was asked less than so many seconds ago."""
        waiting = self._asked and not self._line.poll()
        return waiting and time.monotonic() - self._asked_at < patience

    def answer(self, meanwhile: Callable[[], bool] = lambda: False) -> Any:
        """To the last ask, or None if that has been had. Raises what the partner has raised."""
        if not self._asked:
            return None
        while not self._line.poll(0 if meanwhile() else _NAP_SECONDS):
            pass
        self._asked = False
        try:
            value, error = self._line.recv()
        except (EOFError, OSError):
            raise BusError(
                f"the process for rain and the archive has ended with status {self._process.wait()}"
                ", perhaps for want of memory. Run it again to resume."
            ) from None
        if error:
            raise error
        return value

    def close(self) -> None:
        self._line.close()
        self._process.kill()
        self._process.wait()


class Duties:
    """The partner's end."""

    def __init__(self) -> None:
        self._stack, self._working = ExitStack(), False

    def begin(self, settings: Settings, site: Site, names: Sequence[str]) -> None:
        services = build_services(settings, site, names)
        bus = self._stack.enter_context(closing(installation.open_bus_of(settings)))
        worker = Worker(bus, services, checkpoints_of(settings, site))
        self._worker, self._working = self._stack.enter_context(worker), True

    def step(self) -> bool:
        return self._working and self._worker.step()

    def save_past(self, extents: Mapping[Lane, range]) -> dict[Lane, int]:
        return self._worker.save_past(extents)

    def drain(self) -> None:
        self._worker.drain()

    def end(self) -> None:
        self._working = False
        self._stack.close()


def _listen(line: Connection, asked: SimpleQueue[tuple[str, tuple[Any, ...]]]) -> None:
    try:
        while True:
            asked.put(line.recv())
    finally:
        os._exit(0)


def _portable(error: Exception) -> Exception:
    try:
        sent: Exception = pickle.loads(pickle.dumps(error))
    except Exception:
        sent = RuntimeError(repr(error))
    sent.add_note("".join(traceback.format_exception(error)))
    return sent


def serve(descriptor: int) -> None:
    from consumers.kernels.threads import warm_up

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the first process to act on
    log_errors_only()
    collect_seldom()
    line, duties = Connection(descriptor), Duties()
    asked: SimpleQueue[tuple[str, tuple[Any, ...]]] = SimpleQueue()
    for job in "rain", "products":  # while the first process plans
        importlib.import_module(f"consumers.{job}.service")
    warm_up()
    threading.Thread(target=_listen, args=(line, asked), daemon=True).start()
    try:
        while True:
            busy = asked.empty() and duties.step()
            with suppress(Empty):
                duty, arguments = asked.get(timeout=0 if busy else _NAP_SECONDS)
                line.send((getattr(duties, duty)(*arguments), None))
    except Exception as error:
        with suppress(OSError):
            line.send((None, _portable(error)))
