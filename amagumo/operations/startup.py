"""What every process does to begin work on a stream, so that exercises and live running never mix.

A stream is one or the other for good, as its first streamer was. That is kept in the output's
record, and on the bus for processes that have other output folders.
"""

import fcntl
import logging
import os
from collections.abc import Collection, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass

from amagumo.operations import installation
from amagumo.operations.gauges import check_topics
from amagumo.settings import Settings
from streamer.bus.transport import Bus, Progress
from streamer.errors import FencedError, InputError
from streamer.ingest import KIND, last_tick
from streamer.ledger import LEDGER

log = logging.getLogger(__name__)


def is_exercise(bus: Bus, settings: Settings) -> bool | None:
    """None until a streamer has started."""
    known = installation.read(settings.output)
    if known and known.exercise is not None:
        return known.exercise
    if (marked := _marked(bus)) is not None:
        return marked
    if (tick := last_tick(bus)) is None:
        return None
    # The first release's `ingest` left no mark. A replay ends with a flush, in the past.
    replayed = tick.flush and tick.sent - tick.time > settings.stream.horizon
    return replayed or settings.sources.clock == "data"


def _marked(bus: Bus) -> bool | None:
    committed = bus.committed(KIND, LEDGER)
    return committed[1] == "exercise" if committed else None


def check_kind(bus: Bus, settings: Settings, exercise: bool) -> None:
    if is_exercise(bus, settings) not in (None, exercise):
        source, advice = str(settings.output), "use a new output folder"
        if settings.bus.broker:
            advice += " and another bus.prefix"
        if exercise:
            cause = (
                f"it holds a live stream, and a replay is an exercise. For that, {advice}. "
                "`amagumo ingest PATH` adds recent files to a live stream."
            )
        else:
            cause = (
                "it holds an exercise, such as a run of stored files, whose alerts must not "
                f"mix with real ones. To run live, {advice}."
            )
        raise InputError(source, cause)


@dataclass(frozen=True)
class Stream:
    bus: Bus
    settings: Settings

    def declare(self, exercise: bool, *, simulated: bool = False, joining: bool = False) -> None:
        """For a streamer, before it sends anything."""
        check_kind(self.bus, self.settings, exercise)
        if joining:
            self.join(exercise, ())
        else:
            installation.record(self.settings, exercise=exercise, simulated=simulated)
        if _marked(self.bus) is None:
            mark = Progress(KIND, {LEDGER: 0}, "exercise" if exercise else "live")
            # A streamer that starts at the same moment fences this off, and leaves its own mark.
            with suppress(FencedError), closing(self.bus.writer(KIND)) as writer:
                writer.commit([], mark)

    def join(self, exercise: bool | None, sections: Collection[str]) -> None:
        """A part of the stream may run on a host whose output folder it cannot write."""
        try:
            installation.record(
                self.settings,
                exercise=exercise,
                simulated=self.simulated,
                joining=True,
                sections={"region", *sections},
            )
        except InputError as error:
            log.warning("the settings are not recorded: %s", error)

    @property
    def simulated(self) -> bool:
        known = installation.read(self.settings.output)
        return bool(known and known.simulated)


@contextmanager
def opened(settings: Settings, *, alone: bool = False, watching: bool = False) -> Iterator[Stream]:
    """The stream of settled settings. A process that is only `watching` is in nobody's way."""
    with ExitStack() as stack:
        if not watching:
            stack.enter_context(_occupied(settings, alone))
        bus = stack.enter_context(closing(installation.open_bus_of(settings)))
        _check_broker(bus, settings)
        if not watching:
            check_topics(bus, settings)
        yield Stream(bus, settings)


@contextmanager
def _occupied(settings: Settings, alone: bool) -> Iterator[None]:
    """`run` takes every service, so it would fence off whatever else works on the output."""
    with ExitStack() as stack:
        try:
            settings.state.mkdir(parents=True, exist_ok=True)
            folder = os.open(settings.state, os.O_RDONLY)
            stack.callback(os.close, folder)
            fcntl.flock(folder, (fcntl.LOCK_EX if alone else fcntl.LOCK_SH) | fcntl.LOCK_NB)
        except BlockingIOError:
            cause = "another process is working on it. Let that end, or use a new output folder."
            advice = " `amagumo ingest PATH` adds files to a running stream." * alone
            raise InputError(settings.output, cause + advice) from None
        except OSError as error:  # whatever needs the folder will say so
            log.debug("%s cannot be locked: %s", settings.state, error)
        yield


def _check_broker(bus: Bus, settings: Settings) -> None:
    """A broker's address may change, as long as the stream is found at the new one."""
    known = installation.read(settings.output)
    if not known or known.broker in (None, settings.bus.broker):
        return
    if (settings.state / "checkpoints").exists() and not bus.extents([LEDGER])[LEDGER].stop:
        cause = f"bus.broker has changed from {known.broker}, and the new one lacks its stream."
        raise InputError(settings.output, f"{cause} Keep the old, or use a new output folder.")
