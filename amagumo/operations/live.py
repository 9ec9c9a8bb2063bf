"""`amagumo live` and `amagumo ingest`: the feeds, with the consumers or without them."""

import logging
import math
import sys
import time
from collections.abc import Sequence
from contextlib import ExitStack, closing, suppress
from datetime import UTC, datetime
from pathlib import Path

from amagumo.operations import installation, startup
from amagumo.operations.monitoring import configure_logging, serving
from amagumo.operations.services import NAMES, PROCESSING, build_services, checkpoints_of, site_of
from amagumo.operations.stopping import stop_requests
from amagumo.operations.tail import printable
from amagumo.settings import Settings
from consumers.runtime.worker import Worker
from streamer import replay
from streamer.bus.transport import Bus
from streamer.clock import as_utc
from streamer.earth.grid import GSMAP_BOUNDS, Bounds
from streamer.errors import BusError, InputError
from streamer.ingest import Streamer, last_tick
from streamer.screening import is_from_satellite, screen
from streamer.sources.coverage import default_region, feeds_for, share_covered
from streamer.sources.eumetsat import COLLECTIONS
from streamer.sources.intake import Intake, Period
from streamer.sources.settings import SourcesSettings
from streamer.sources.volumes import amount, volumes

log = logging.getLogger(__name__)

INCOMPLETE = 1  # the exit status when a file was rejected, or could not be fetched
_BATCH_SECONDS = 30  # a batch of whole disks holds up the next tick for less than this


def period_of(start: str | None, end: str | None) -> Period:
    """From the flags --from and --to. A time without a zone is UTC."""

    def moment(flag: str, text: str | None) -> datetime | None:
        if text is None:
            return None
        try:
            parsed = as_utc(datetime.fromisoformat(text.strip()))
        except ValueError:
            raise InputError(flag, f"write {text!r} as in 2026-01-31T06:00, in UTC.") from None
        if not datetime(2000, 1, 1, tzinfo=UTC) <= parsed <= datetime.now(UTC):
            raise InputError(flag, f"{text} must lie between the year 2000 and now, in UTC.")
        return parsed

    period = Period(moment("--from", start), moment("--to", end))
    if period.end and not (period.start and period.start < period.end):
        raise InputError("--to", "it needs a --from that is earlier.")
    return period


def run_live(settings: Settings, period: Period, *, serve: bool = False) -> int:
    """Runs until it is stopped, or the period has been played. Returns the exit status."""
    configure_logging(settings.monitoring)
    check_sources(settings)
    exercise = period.end is not None or settings.sources.clock == "data"
    settings = installation.settle(settings, default_region(settings.sources), exercise=exercise)
    site = site_of(settings, exercise=exercise)
    services = build_services(settings, site, NAMES if serve else PROCESSING)
    stalled = settings.monitoring.stalled_seconds
    shared = bool(settings.bus.broker) and not period.end  # `amagumo consume scans` may join in
    with stop_requests() as stop, startup.opened(settings) as stream, ExitStack() as stack:
        startup.check_kind(stream.bus, settings, exercise)
        store = checkpoints_of(settings, site)
        worker = Worker(stream.bus, services, store, shared=shared, threaded=True)
        stack.enter_context(worker)
        installation.record(settings, exercise=exercise)
        stream.declare(exercise)
        intake = stack.enter_context(_intake(stream.bus, settings, period))
        stack.enter_context(
            serving(
                settings.monitoring, lambda: intake.problems(stalled) | worker.problems(stalled)
            )
        )
        _log_start(settings)
        while not (stop.is_set() or intake.finished):
            # The consumers come first, so that a backlog waits at its source and not in the log.
            if worker.step():
                continue
            if intake.clock:
                with suppress(BusError):  # the intake meets the same fault, and reports it
                    worker.expire(intake.clock)
            if not intake.step():
                worker.nap()
        if intake.finished:
            worker.drain()
            if serve:
                worker.run(stop)
    return _log_end(intake)


def ingest_feeds(settings: Settings, period: Period) -> int:
    configure_logging(settings.monitoring)
    check_sources(settings)
    stated = settings.region.bounds
    settings = installation.settle(settings, None, exercise=None, joining=True)
    if not stated and region_of(settings) == GSMAP_BOUNDS:  # only the default of `consume`
        settings = settings.changed("region", bounds=None)
    stalled = settings.monitoring.stalled_seconds
    with stop_requests() as stop, startup.opened(settings) as stream:
        bus, exercise = stream.bus, _declare(stream, stored=period.end is not None)
        if period.start and period.end and not exercise:
            _check_recent(period.start, settings)
        beside = period.end is not None and _streamer_is_running(bus, settings)
        # The running streamer has the port of the same settings.
        monitoring = settings.monitoring.model_copy(update={"port": None} if period.end else {})
        with (
            _intake(bus, settings, period, beside) as intake,
            serving(monitoring, lambda: intake.problems(stalled)),
        ):
            _log_start(settings)
            intake.run(stop)
    return _log_end(intake)


def ingest_files(paths: Sequence[Path], settings: Settings) -> int:
    """Put stored files on the topics, for consumers that run elsewhere."""
    configure_logging(settings.monitoring)
    settings = installation.settle(settings, None, exercise=None, joining=True)
    plan = replay.plan(replay.find_files(paths, excluded=settings.output))
    with startup.opened(settings) as stream:
        bus, now = stream.bus, datetime.now(UTC)
        newest = max((file.end for file in plan.timed if is_from_satellite(file)), default=None)
        unused = startup.is_exercise(bus, settings) is None
        if unused and newest is None:
            # Analyses and soundings suit either kind of stream, so they wait for its first tick.
            beside, clock = True, None
        else:
            recent = unused and newest is not None and now - newest <= settings.stream.horizon
            exercise = _declare(stream, stored=not recent)
            beside, tick = _streamer_is_running(bus, settings), last_tick(bus)
            clock = (tick.time if tick else None) if exercise else now
        screened = screen(bus, plan, clock, settings.stream.horizon)
        with closing(Streamer(bus, "backfill" if beside else "streamer")) as streamer:
            screened.report(bus, streamer)
            if beside:
                sent = [streamer.send(batch.arrivals, None) for batch in screened.plan.batches]
            else:
                sent = [receipts for _, receipts in replay.play(streamer, screened.plan)]
            rejected = len(screened.rejections(streamer))
    for file, cause in screened.set_aside.items():
        print(printable(f"Rejected: {file.arrival.path}: {cause}"), file=sys.stderr)
    new = sum(not receipt.cause for receipts in sent for receipt in receipts)
    print(f"{new} sent, {len(plan.arrivals) - new - rejected} sent before, {rejected} rejected.")
    return INCOMPLETE if rejected else 0


def _declare(stream: startup.Stream, *, stored: bool) -> bool:
    """Whether the stream is an exercise. Stored data joins either kind, and begins an exercise."""
    exercise = stream.settings.sources.clock == "data"
    if stored and not exercise:
        exercise = startup.is_exercise(stream.bus, stream.settings) is not False
    stream.declare(exercise, joining=True)
    return exercise


def _check_recent(start: datetime, settings: Settings) -> None:
    if datetime.now(UTC) - start > settings.stream.horizon:
        cause = (
            f"this stream is live, and takes nothing over {settings.stream.horizon_hours:g} hours "
            "old. Play the period into a new output folder, with `amagumo live --from --to`."
        )
        raise InputError("--from", cause)


def check_sources(settings: Settings) -> None:
    sources = settings.sources
    watched = *sources.folders, *sources.gauges.folders
    if not (feeds_for(sources, None) or watched or sources.plugins):
        raise InputError("sources.feeds", "there is nothing to read. Name a feed or a folder.")
    for folder in watched:
        if not folder.is_dir():
            raise InputError(folder, "there is no such folder to watch.")
        if settings.output.resolve().is_relative_to(folder.resolve()):
            raise InputError(folder, "the output lies in this watched folder. Put it elsewhere.")


def _streamer_is_running(bus: Bus, settings: Settings) -> bool:
    """Files are then sent beside it, since taking over its clock would fence it off."""
    tick = last_tick(bus)
    if tick is None or (tick.flush and settings.sources.clock == "wall"):
        return False
    # Only a further tick tells a running streamer from one that has just been killed.
    due = tick.sent.timestamp() + 2 * settings.sources.poll_seconds + _BATCH_SECONDS
    if time.time() < due:
        log.info("waiting to see whether a streamer is running")
    while time.time() < due:
        if last_tick(bus) != tick:
            log.info("a streamer has the clock, so these files go out with its next tick")
            return True
        time.sleep(0.5)
    return False


def _intake(bus: Bus, settings: Settings, period: Period, beside: bool = False) -> Intake:
    horizon, region = settings.stream.horizon, region_of(settings)
    return Intake(
        bus,
        sources_of(settings),
        settings.state,
        horizon,
        period,
        beside=beside,
        region=region,
        margin=margin_of(settings),
    )


def region_of(settings: Settings) -> Bounds | None:
    """What the feeds must cover, out to the edges of its cells."""
    return installation.grid_of(settings.region).bounds if settings.region.bounds else None


def margin_of(settings: Settings) -> float:
    """Degrees beyond the region that the feeds fetch, since rain is followed there."""
    return settings.region.margin if installation.computed_grid(settings) else 0


def sources_of(settings: Settings) -> SourcesSettings:
    """A region that has a name is one of several, and the others need the rest of each scan."""
    return (settings.changed("sources", crop=False) if settings.region.name else settings).sources


def cautions(settings: Settings) -> list[str]:
    """Where a list of feeds does less than the other settings suggest."""
    sources, region = settings.sources, region_of(settings)
    feeds, found = set(feeds_for(sources, region)), []
    if sources.pps.email and "pps" not in feeds:
        found.append("sources.pps.email is unused. Add pps to sources.feeds.")
    listed = sources.feeds is not None or sources.folders
    if sources.eumetsat.key and listed and feeds.isdisjoint(COLLECTIONS):
        found.append("sources.eumetsat.key is unused. Add meteosat to sources.feeds.")
    own_imagery = sources.folders or sources.plugins or "incoming" in feeds
    if region and not own_imagery and (share := share_covered(region, feeds)) < 1:
        found.append(
            f"The feeds have good imagery of {math.floor(100 * share)}% of the region. "
            "Add gmgsi to sources.feeds, or leave that unset."
        )
    return found


def _log_start(settings: Settings) -> None:
    region = region_of(settings)
    daily = volumes(sources_of(settings), region, margin_of(settings))
    for each in daily:
        log.info("feed %s: %s; about %s a day", each.feed, each.what, amount(each.megabytes))
    if daily:
        log.info("about %s a day will be downloaded", amount(sum(e.megabytes for e in daily)))
    for caution in cautions(settings):
        log.warning(caution)
    sources = [*feeds_for(settings.sources, region), *map(str, settings.sources.folders)]
    sources += [f"plugin_{name}" for name in settings.sources.plugins]
    facts = {"sources": ",".join(sources), "bus": settings.bus.broker or "embedded"}
    log.info("started", extra=facts | {"output": settings.output})


def _log_end(intake: Intake) -> int:
    log.info("stopped", extra={"files": intake.files, "rejected": intake.rejected})
    if not intake.finished:
        return 0
    for feed, cause in (missed := intake.problems(0)).items():
        log.error("the period is incomplete", extra={"feed": feed, "cause": cause})
    return INCOMPLETE if missed or intake.rejected else 0
