"""`amagumo consume`: some of the services, as a process that runs until it is stopped."""

import logging
import os
import threading
import time
from collections.abc import Sequence
from contextlib import suppress

from amagumo.operations import installation, startup
from amagumo.operations.monitoring import configure_logging, serving
from amagumo.operations.services import JOBS, build_services, checkpoints_of, site_of
from amagumo.operations.stopping import stop_requests
from amagumo.operations.trimming import Trimmer
from amagumo.settings import Settings
from consumers.kernels import buffers
from consumers.runtime.worker import Worker
from streamer.earth.grid import GSMAP_BOUNDS
from streamer.errors import BusError, InputError

log = logging.getLogger(__name__)

# Every service has its work at the end of the hour. These lead to flood warnings, so on a
# shared host the others give way to them.
_URGENT = {"scans", "overpasses", "rain", "gauges", "floods"}
_NICENESS = 15
_QUIET_SECONDS, _QUIET_SHARE = 3.0, 0.1  # of a core


class _SpareMemory:
    """Gives it back after work. An urgent process waits until it is quiet but for the ticks."""

    def __init__(self, urgent: bool) -> None:
        self._urgent, self._has_worked = urgent, False
        self._looked_at, self._cpu = time.monotonic(), time.process_time()

    def look(self) -> None:
        if (elapsed := time.monotonic() - self._looked_at) < _QUIET_SECONDS:
            return
        is_busy = time.process_time() - self._cpu > _QUIET_SHARE * elapsed
        self._has_worked |= is_busy
        if self._has_worked and not (is_busy and self._urgent):
            buffers.give_back()
            self._has_worked = is_busy
        self._looked_at, self._cpu = time.monotonic(), time.process_time()


def consume_until_stopped(names: Sequence[str], settings: Settings) -> None:
    configure_logging(settings.monitoring)
    settings = installation.settle(
        settings, GSMAP_BOUNDS, exercise=None, simulated=None, joining=True
    )
    services = build_services(settings, site_of(settings, exercise=False), names)
    if not services:
        cause = "the settings leave it nothing to do. For floods, name the basins."
        cause += " For gauges, set gauges.enabled." * ("gauges" in names)
        raise InputError(" ".join(names), cause)
    jobs = {service.name.partition(".")[0] for service in services}
    if _URGENT.isdisjoint(jobs) and hasattr(os, "nice"):
        os.nice(_NICENESS)
    watching = jobs == {"dashboard"}
    with stop_requests() as stop, startup.opened(settings, watching=watching) as stream:
        if settings.sources.clock == "data":
            startup.check_kind(stream.bus, settings, exercise=True)
        while not _consume(names, stream, stop):
            log.info("the stream has begun as an exercise")
    log.info("stopped")


def _consume(names: Sequence[str], stream: startup.Stream, stop: threading.Event) -> bool:
    """Returns whether it was stopped. Until a streamer starts, a stream is taken to be live."""
    bus, settings = stream.bus, stream.settings
    exercise = startup.is_exercise(bus, settings)
    site = site_of(settings, exercise=bool(exercise), simulated=stream.simulated)
    services = build_services(settings, site, names)
    store = checkpoints_of(settings, site)
    running = {service.name.partition(".")[0] for service in services}
    urgent = not _URGENT.isdisjoint(running)  # with threads, others would only hold more maps
    with (
        Worker(bus, services, store, shared=True, threaded=urgent) as worker,
        serving(settings.monitoring, lambda: worker.problems(settings.monitoring.stalled_seconds)),
    ):
        sections = [job for job, has in JOBS.items() if running.intersection(has)]
        stream.join(exercise, sections)
        log.info("running %s", ", ".join(service.name for service in services))
        trimmer, spare = Trimmer(bus, worker, site), _SpareMemory(urgent)
        while not stop.is_set():
            if exercise is None:
                with suppress(BusError):  # the worker meets the same fault, and reports it
                    exercise = startup.is_exercise(bus, settings)
                if exercise:
                    return False
            if not worker.step():
                trimmer.trim()
                worker.nap()
            if "rain" not in running:  # which needs it again at every frame
                spare.look()
    return True
