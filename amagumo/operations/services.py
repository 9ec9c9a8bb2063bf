"""From settings to services."""

import importlib
import os
from collections.abc import Collection
from datetime import timedelta
from itertools import product

from amagumo.operations import regions
from amagumo.operations.gauges import connected, site_for, with_products
from amagumo.operations.installation import computed_grid, grid_of
from amagumo.settings import Settings
from consumers.runtime import Service, Site
from consumers.runtime.task import Checkpoints
from streamer import cores
from streamer.errors import InputError

# Each job's package, with the services that it has, upstream first. A job is imported only
# when one of them is wanted, which keeps a process small.
JOBS = {
    "scans": ("scans",),
    "microwave": ("overpasses", "microwave"),
    "rain": ("rain",),
    "imported": ("rain",),  # in place of the one above
    "gauges": ("gauges",),
    "chances": ("chances",),
    "hourly": ("hourly",),
    "sst": ("sst",),
    "products": ("totals", "archive"),
    "floods": ("floods",),
    "dashboard": ("dashboard",),
}
_OF_SATELLITES = ("scans", "microwave", "rain", "chances", "hourly", "sst")
# On a split grid, each region has these. The others serve all.
GRIDDED = ("microwave", "rain", "gauges", "chances", "hourly", "sst", "totals", "archive")
NAMES = tuple(dict.fromkeys(name for names in JOBS.values() for name in names))
PROCESSING = tuple(name for name in NAMES if name != "dashboard")


def site_of(settings: Settings, *, exercise: bool, simulated: bool = False) -> Site:
    grid = grid_of(settings.region)
    return Site(
        grid=grid,
        output=settings.output,
        exercise=exercise,
        horizon=timedelta(hours=settings.stream.horizon_hours),
        region=settings.region.name,
        simulated=simulated,
        state_elsewhere=settings.stream.state,
        text=settings.text,
        computed=computed_grid(settings),
        regions=regions.cut(grid, settings.region.split),
    )


def checkpoints_of(settings: Settings, site: Site) -> Checkpoints:
    stream = f"kafka {settings.bus.prefix}" if settings.bus.broker else "embedded"
    grid = site.grid
    setting = f"{stream} {grid.step} {grid.row} {grid.column} {grid.rows} {grid.columns}"
    if site.computed:
        setting += f" within {site.computed.bounds}"
    return Checkpoints(settings.state / "checkpoints", settings.stream.checkpoint_seconds, setting)


def build_services(
    settings: Settings, site: Site, names: Collection[str] = PROCESSING
) -> list[Service]:
    """The services of these names. "archive" stands for "archive.rain" and the like.

    On a split grid, "a1" stands for that region's services, and "rain" or "rain.a1" for its rain.
    """
    wanted = {each for name in names for each in (PROCESSING if name == "all" else [name])}
    kinds = {name.partition(".")[0] for name in wanted}
    if unknown := sorted(kinds - {*NAMES, *site.regions}):
        cause = f"there is no such service. They are {', '.join(NAMES)}."
        cause += f" The regions are {', '.join(site.regions)}." * bool(site.regions)
        raise InputError(unknown[0], cause)
    if kinds & site.regions.keys():
        kinds.update(GRIDDED)
    settings = with_products(settings)
    if settings.stream.threads:
        os.environ[cores.VARIABLE] = str(settings.stream.threads)
    idle = _OF_SATELLITES if settings.imported.enabled else ("imported",)
    jobs = [job for job, has in JOBS.items() if kinds.intersection(has) and job not in idle]
    parts, chosen = regions.sites_of(site, _with_surroundings(settings)), []
    for job, place in product(jobs, (site, *parts)):
        if place.part and set(JOBS[job]).isdisjoint(GRIDDED):
            continue
        made = _services_of(job, settings, site_for(job, settings, place))
        for service in connected(made, settings, place):
            kind = service.name.partition(".")[0]
            if parts and (kind in GRIDDED) != bool(place.part):
                continue
            aliases = {kind, service.name}
            if place.part:
                service = regions.confined(service, place.region)
                aliases |= {service.name, place.region, f"{kind}.{place.region}"}
            chosen += [service] * bool(wanted & aliases)
    return chosen


def _with_surroundings(settings: Settings) -> frozenset[str]:
    """The ensemble moves nowcasts' rain into a region, and gauges beside it correct it."""
    products = {"rain_nowcast", "rain_gauge_nowcast"}
    if settings.gauges.enabled and settings.gauges.product:
        products.add(settings.gauges.product)
    return frozenset(products)


def _services_of(job: str, settings: Settings, site: Site) -> list[Service]:
    """A job has the section of its own name, but two share that of the ensemble."""
    services = importlib.import_module(f"consumers.{job}.service").services
    if job == "floods":
        if settings.imported.enabled and not settings.floods.watch_chance:  # it has no nowcast
            wanted = settings.ensemble.outlook and "outlook" in settings.ensemble.model_fields_set
            settings = settings.changed("ensemble", outlook=wanted)
        days = settings.ensemble.keep_days or settings.products.keep_days
        return services(
            settings.floods, site, settings.changed("ensemble", keep_days=days).ensemble
        )
    return services(settings.ensemble if job == "chances" else getattr(settings, job), site)
