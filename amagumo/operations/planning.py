"""What a replay will send and when, and the settings that its files settle."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path

from amagumo.operations import installation
from amagumo.operations.gauges import with_gauges
from amagumo.operations.services import site_of
from amagumo.settings import Settings
from consumers.runtime import Site
from streamer import replay
from streamer.arrivals import Arrivals
from streamer.bus.messages.stream import Notice
from streamer.earth.grid import GSMAP_BOUNDS, Bounds
from streamer.errors import InputError
from streamer.screening import is_from_satellite

_MANY_FILES = 200  # from so many, it pays to look for a record of rain grids first


def _default_region(covered: Bounds | None) -> Bounds:
    """What the imagery covers of GSMaP's latitudes, or all of it if that is nothing."""
    if covered is None:
        return GSMAP_BOUNDS
    south, north = max(covered.south, GSMAP_BOUNDS.south), min(covered.north, GSMAP_BOUNDS.north)
    return replace(covered, south=south, north=north) if south < north else covered


def sorted_out(
    paths: Sequence[Path], gauges: Sequence[Path], settings: Settings
) -> tuple[list[Path], list[Path]]:
    """The files for the readers, and the gauge tables, which may lie among those of `paths`."""
    files = replay.find_files(paths, excluded=settings.output)
    if not gauges:
        return files, []
    from streamer.gauges import is_table

    offered = {path.resolve(): path for path in replay.find_files(gauges, settings.output)}
    tables = {place: path for place, path in offered.items() if is_table(path)}
    taken = {*tables, *(path.resolve() for path in [settings.sources.gauges.stations] if path)}
    others = [path for path in (*files, *offered.values()) if path.resolve() not in taken]
    return others, list(tables.values())


def _cut(plan: replay.Plan, since: datetime, until: datetime) -> replay.Plan:
    """An analysis of any earlier date may still be the newest."""
    early = (file for file in plan.timed if file.due <= until or file.facts.gauges)
    return replace(plan, timed=tuple(f for f in early if f.end > since or not is_from_satellite(f)))


def _with_reports_beside(plan: replay.Plan) -> replay.Plan:
    """Gauges' bulletins move no clock, unless they are all that there is."""
    if not (others := tuple(file for file in plan.timed if not file.facts.gauges)):
        return plan
    reports = ((file.due, file.arrival) for file in plan.timed if file.facts.gauges)
    return replace(plan, timed=others, beside=(*plan.beside, *reports))


def planned(
    files: list[Path],
    tables: list[Path],
    settings: Settings,
    listed: Arrivals | None,
    delay: replay.Delay | None,
    within: tuple[datetime, datetime] | None,
    *,
    gauges: bool,
    simulated: bool,
) -> tuple[replay.Plan, Settings, Site, tuple[Notice, ...]]:
    """With the settings that the files settle, and what was assumed in reading them."""
    grids = {}
    if len(files) > _MANY_FILES:
        from amagumo.operations.grid_record import surveyed, told_by

        grids = surveyed(files, told_by(settings.imported))
    plan, known = replay.plan(files, delay, listed, grids), installation.read(settings.output)
    covered, record, assumed = plan.bounds, None, []
    gauged = gauges or any(file.facts.gauges for file in plan.timed)
    if plan.untimed or settings.imported.enabled or known:
        from amagumo.operations.imported import find_record

        if record := find_record(plan, settings, grids):
            settings, covered = settings.changed("imported", enabled=True), record.bounds
            if not (settings.region.bounds or (known and known.grid)):
                covered = record.region(settings, gauges=gauged)
            assumed += [Notice("rain grids", text) for text in record.assumptions]
    region = _default_region(covered) if covered or plan.timed else None
    settled = installation.settle(settings, region, exercise=True, simulated=simulated)
    if gauges and settled.gauges.enabled is False:
        raise InputError("--gauges", "gauges.enabled is false. Unset it, or give no gauges.")
    settled = with_gauges(settled, given=gauged)
    site = site_of(settled, exercise=True, simulated=simulated)
    if record:
        plan = record.added_to(plan, site.grid, listed)
    if within:
        plan = _cut(plan, *within)
    if tables:
        from streamer.gauges import added

        plan, remarks = added(plan, tables, settled.sources.gauges, listed)
        assumed += remarks
    return _with_reports_beside(plan), settled, site, tuple(assumed)
