"""`amagumo consume`: some of the services, as a process that runs until it is stopped."""

import logging
import math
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
from streamer.allocator import give_back
from streamer.earth.grid import GSMAP_BOUNDS
from streamer.errors import BusError, InputError

log = logging.getLogger(__name__)

# Every service has its work at the end of the hour. These lead to flood warnings, so on a
# shared host the others give way to them, and give back their spare memory when they are idle.
_URGENT = {"scans", "overpasses", "rain", "gauges", "floods"}
_NICENESS = 15
_IDLE_SECONDS = 1.0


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
    with (
        Worker(bus, services, store, shared=True, threaded=True) as worker,
        serving(settings.monitoring, lambda: worker.problems(settings.monitoring.stalled_seconds)),
    ):
        running = {service.name.partition(".")[0] for service in services}
        sections = [job for job, has in JOBS.items() if running.intersection(has)]
        stream.join(exercise, sections)
        log.info("running %s", ", ".join(service.name for service in services))
        trimmer, worked_at = Trimmer(bus, worker, site), math.inf
        while not stop.is_set():
            if exercise is None:
                with suppress(BusError):  # the worker meets the same fault, and reports it
                    exercise = startup.is_exercise(bus, settings)
                if exercise:
                    return False
            if worker.step():
                worked_at = time.monotonic()
                continue
            trimmer.trim()
            if _URGENT.isdisjoint(running) and time.monotonic() - worked_at > _IDLE_SECONDS:
                buffers.drop_idle()
                give_back()
                worked_at = math.inf
            worker.nap()
    return True
