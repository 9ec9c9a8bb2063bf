"""Runs a past period again, apart from the stream, and then issues what changed as revisions.

The run has a folder and an embedded log of its own, and resumes like any other. Nothing in the
output is touched until it has ended. No service of the stream is started, so none is fenced off.
"""

import fcntl
import hashlib
import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

from amagumo.operations import inputs, installation, startup
from amagumo.operations.console import play_aloud
from amagumo.operations.gauges import with_gauges, with_products
from amagumo.operations.pipeline import Outcome, replaying
from amagumo.operations.revisions import Issued, issue_revisions
from amagumo.operations.services import PROCESSING
from amagumo.settings import Settings
from consumers.maps import catalogue
from consumers.maps.regrid import clip
from consumers.products.settings import ProductsSettings
from consumers.products.store import require_libraries
from streamer import replay
from streamer.atomic import replacing
from streamer.bus.messages.stream import Receipt
from streamer.bus.settings import BusSettings
from streamer.bus.transport import Bus, history
from streamer.clock import DAY, EPOCH, HOUR, floor_time
from streamer.earth.grid import GSMAP_BOUNDS, Grid
from streamer.errors import InputError
from streamer.gauge_settings import GaugeTableSettings
from streamer.ingest import last_tick

# The rain filter's longest memory is a day, and that of the gauges' bias is 20 days.
_SPIN_UP, _GAUGE_SPIN_UP = 10 * DAY, 60 * DAY
_RUN_OUT = DAY  # after the period: smoothing and the sea's analysis look ahead
_NOT_RUN = ("chances", "totals", "floods")


@dataclass(frozen=True)
class Request:
    since: datetime
    until: datetime
    paths: Sequence[Path] = ()
    gauges: Sequence[Path] = ()
    add: bool = False  # the earlier files are used as well as those given
    spin_up: timedelta | None = None
    fewer_inputs: bool = False


@dataclass(frozen=True)
class Reprocessed:
    outcome: Outcome  # of the run
    issued: Issued
    spin_up: timedelta  # that the files gave
    cut_at: datetime | None = None  # where the stream has reached, if the period goes past that


def reprocess(request: Request, settings: Settings) -> Reprocessed:
    """Raises InputError before anything is issued."""
    settings = _settled(settings, request)
    folder = settings.state / "reprocess"
    with _alone(folder), startup.opened(settings, watching=True) as stream:
        now, reached = _clock(stream.bus, settings, request)
        files, gauges = _files(stream.bus, settings, request)
        spin_up = _GAUGE_SPIN_UP if settings.gauges.enabled else _SPIN_UP
        spin_up = spin_up if request.spin_up is None else request.spin_up
        run_out = settings.gauges.horizon(_RUN_OUT) if settings.gauges.enabled else _RUN_OUT
        within = request.since - spin_up, request.until + run_out
        apart = _apart(_with_margin(settings, files), folder, (*files, *gauges), within)
        names = [name for name in PROCESSING if name not in _NOT_RUN]
        with replaying(
            files, apart, names=names, simulated=stream.simulated, gauges=gauges, within=within
        ) as run:
            starts = [file.due for file in run.plan.timed if file.facts.platform]
            if not any(f.due < request.until and f.end > request.since for f in run.plan.timed):
                cause = "none of the files is of that period, so nothing was changed."
                raise InputError("--from and --to", f"{cause} Give the files of its time.")
            outcome = play_aloud(run)
        period = request.since, min(request.until, reached)
        with closing(stream.bus.writer("reprocess")) as writer, _stamped(folder) as stamp:
            issued = issue_revisions(
                *(apart.output, settings, period, (stream.bus, writer), now, stamp),
                fewer_inputs=request.fewer_inputs,
            )
        if issued.tally.revised:  # or the next reprocessing would go back to the files before
            inputs.note(settings, request.paths, request.gauges)
        shutil.rmtree(apart.output)
    spun = request.since - min([*starts, request.since])
    return Reprocessed(outcome, issued, spun, reached if reached < request.until else None)


def _settled(settings: Settings, request: Request) -> Settings:
    """What is not given again is as the output's runs had it."""
    known = installation.read(settings.output)
    if not catalogue.products(settings.output):
        cause = "there are no products here. Give the --output folder of a run or of a stream."
        raise InputError(settings.output, cause)
    settings = installation.settle(
        settings, None, exercise=known.exercise if known else None, simulated=None, joining=True
    )
    earlier = inputs.read(settings)
    if settings.floods.basins is None and earlier.basins:
        settings = settings.changed("floods", basins=Path(earlier.basins))
    if settings.floods.product is None and known:
        settings = settings.changed("floods", product=known.basin_product)
    if settings.floods.basins:
        from consumers.floods.basins import read_basins
        from consumers.floods.rain_table import RainTable

        basins = read_basins(settings.floods.basins, settings.floods)
        RainTable(settings.output / "basins" / "rain.csv", basins.names).upgrade()
    elif (settings.output / "basins" / "rain.csv").exists():
        cause = "this output has basins, whose series must follow the maps. Name their file."
        raise InputError("--basins", cause)
    if not request.gauges or request.add:
        given = settings.sources.gauges.model_dump(mode="json", exclude_defaults=True)
        tables = GaugeTableSettings.model_validate(earlier.gauge_tables | given)
        settings = settings.changed("sources", gauges=tables)
    require_libraries(settings.products.formats)
    return with_products(with_gauges(settings, given=bool(request.gauges)))


def _clock(bus: Bus, settings: Settings, request: Request) -> tuple[datetime, datetime]:
    """The stream's time, and the end of its last closed hour.

    Raises InputError for a period that is still the stream's own business.
    """
    if tick := last_tick(bus, wait=False):
        now = tick.time
    else:
        held = (catalogue.entries(settings.output, p) for p in catalogue.products(settings.output))
        now = max(entries[-1].start for entries in held) + HOUR
    reached = now + (EPOCH - now) % HOUR if tick and tick.flush else floor_time(now, HOUR)
    if request.since >= reached:
        cause = f"this output's stream has only reached {now:%F %R} UTC."
        raise InputError("--from", f"{cause} Give later files to `amagumo run` or `ingest`.")
    final = now - settings.stream.horizon
    if request.until > final and startup.is_exercise(bus, settings) is False:
        cause = (
            f"the live stream still revises the hours after {final:%F %R} UTC. End the period by "
            "then, and give it files of later hours by `amagumo ingest`."
        )
        raise InputError("--to", cause)
    return now, reached


def _files(bus: Bus, settings: Settings, request: Request) -> tuple[list[Path], list[Path]]:
    """Observations and gauges. Of a kind that is not given, the earlier ones that still exist."""
    paths, gauges, earlier = list(request.paths), list(request.gauges), inputs.read(settings)
    receipts = [r for r in history(bus, "ledger") if isinstance(r, Receipt) and not r.cause]
    read = {(r.format == "gauges", r.path) for r in receipts if r.path}
    if request.add or not paths:
        listed = (*earlier.paths, *sorted(path for is_gauge, path in read if not is_gauge))
        paths += filter(Path.exists, map(Path, listed))
    if settings.gauges.enabled and (request.add or not gauges):
        listed = (*earlier.gauges, *sorted(path for is_gauge, path in read if is_gauge))
        gauges += filter(Path.exists, (*map(Path, listed), *settings.sources.gauges.folders))
    if not paths:
        cause = "the files that this output was made from are gone. Name those of the period."
        raise InputError("PATH", cause)

    def found(given: list[Path]) -> list[Path]:
        files = replay.find_files(given, settings.output) if given else []
        return list({path.resolve(): path for path in files}.values())

    return found(paths), found(gauges)


def _with_margin(settings: Settings, files: list[Path]) -> Settings:
    """An output without a margin gets none that would be empty. That would only move its rain."""
    if settings.imported.enabled or installation.computed_grid(settings):
        return settings
    grid, covered = installation.grid_of(settings.region), replay.plan(files).bounds
    imagery = clip(Grid.covering(covered, grid.step), GSMAP_BOUNDS) if covered else None
    reaches_out = imagery and Grid.holding([grid, imagery]).shape != grid.shape
    return settings if reaches_out else settings.changed("region", margin=0)


def _apart(settings: Settings, folder: Path, files: Sequence[Path], period: object) -> Settings:
    """The settings of the run. What an interrupted one left is kept only if it was the same."""
    named = [each for each in (settings.rain.table, settings.sources.gauges.stations) if each]
    stats = ((str(path), path.stat()) for path in (*files, *named) if path.exists())
    looks = [(name, facts.st_size, facts.st_mtime_ns) for name, facts in stats]
    output = folder / hashlib.sha256(repr((looks, period, settings)).encode()).hexdigest()[:16]
    for other in folder.glob("*/"):
        if other != output:
            shutil.rmtree(other)
    products = ProductsSettings(totals=False, day_start_hour=settings.products.day_start_hour)
    own = {"output": output, "bus": BusSettings(), "products": products}
    return (
        settings.model_copy(update=own)
        .changed("stream", state=None)
        .changed("floods", basins=None)
        .changed("imported", enabled=settings.imported.enabled)
    )


@contextmanager
def _alone(folder: Path) -> Iterator[None]:
    folder.mkdir(parents=True, exist_ok=True)
    handle = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(folder, "another reprocessing is under way. Let it end.") from None
        yield
    finally:
        os.close(handle)


@contextmanager
def _stamped(folder: Path) -> Iterator[str]:
    """The time that marks this reprocessing's maps. It outlives a kill, so they are all sent."""
    path = folder / "unfinished"
    if not path.exists():
        with replacing(path) as scratch:
            scratch.write_text(datetime.now(UTC).isoformat(timespec="milliseconds"))
    yield path.read_text()
    path.unlink()
