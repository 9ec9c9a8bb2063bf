"""What an output folder remembers of how it is made, and the changes that it refuses."""

import fcntl
import os
import uuid
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import astuple
from datetime import datetime
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, JsonValue, ValidationError

from amagumo.operations.regions import with_margin
from amagumo.settings import RegionSettings, Settings, fixed
from consumers.maps import catalogue
from consumers.runtime import STATE_FOLDER
from streamer.atomic import replacing
from streamer.bus.connect import open_bus
from streamer.bus.transport import Bus
from streamer.clock import EPOCH
from streamer.earth.grid import GSMAP_BOUNDS, Bounds, Grid
from streamer.errors import InputError, os_errors

_WAY_OUT = "Keep that, or use a new output folder."


class Installation(BaseModel):
    version: Literal[1] = 1
    broker: str | None
    prefix: str
    state: Path | None  # when it is not the usual folder
    grid: Grid | None  # none until something has been read
    exercise: bool | None  # a replay or the demo, not a live feed; none until a streamer starts
    simulated: bool
    fixed: dict[str, JsonValue] = {}  # the settings that cannot change, by key
    regions: dict[str, Grid] = {}  # the grids of further rain owners, by name
    final_before: datetime | None = None  # a replay's earlier hours can no longer be revised
    computed: Grid | None = None  # the grid with its margin, if it began with one
    basin_product: str | None = None  # `floods.product`, as the flood service last had it


def _path(output: Path) -> Path:
    return output / STATE_FOLDER / "installation.json"


def read(output: Path) -> Installation | None:
    try:
        return Installation.model_validate_json(_path(output).read_bytes())
    except (FileNotFoundError, NotADirectoryError):
        return None
    except ValidationError as error:
        cause = "it is damaged, or from a later release. Restore it, or use a new output folder."
        raise InputError(_path(output), cause) from error


def grid_of(region: RegionSettings) -> Grid:
    return Grid.covering(Bounds(*region.bounds) if region.bounds else GSMAP_BOUNDS, region.step)


def computed_grid(settled: Settings) -> Grid | None:
    """The grid with the margin that the output began with, or that a new one is to have.

    It is not cut to the imagery, since `live` cannot know that, and must give the maps of `run`.
    """
    known, region = read(settled.output), settled.region
    if known and known.grid:
        return known.computed if known.grid == grid_of(region) else None
    if region.name or settled.imported.enabled or catalogue.products(settled.output):
        return None
    return with_margin(grid_of(region), region.margin)


def _with_grid(settings: Settings, grid: Grid | None) -> Settings:
    """Fills in what is unset of the region."""
    region = settings.region
    if grid is None:
        return settings
    step = region.step if "step" in region.model_fields_set else grid.step
    bounds = region.bounds or astuple(Grid.covering(grid.bounds, step).bounds)
    return settings.changed("region", bounds=bounds, step=step)


def _adopt(settings: Settings, known: Installation) -> Settings:
    if "prefix" not in settings.bus.model_fields_set:
        settings = settings.changed("bus", prefix=known.prefix)
    if known.state and not settings.stream.state:
        settings = settings.changed("stream", state=known.state)
    settings = settings.changed("bus", broker=settings.bus.broker or known.broker)
    return _with_grid(settings, known.regions.get(settings.region.name, known.grid))


def recorded(settings: Settings) -> Settings:
    """For looking at an output folder's stream: what is unset is taken from its record."""
    known = read(settings.output)
    return _adopt(settings, known) if known else settings


def _further_owner(settings: Settings, known: Installation | None, joining: bool) -> str:
    """The name of a rain owner that works beside the stream's own, on bounds of its own."""
    name = settings.region.name
    return name if joining and not (known and known.fixed.get("region.name") == name) else ""


def settle(
    settings: Settings,
    covered: Bounds | None,
    *,
    exercise: bool | None,
    simulated: bool | None = False,
    joining: bool = False,
) -> Settings:
    """For starting a process: the settings, completed from the output's. Nothing is written.

    Raises InputError if the output cannot go on under them. `covered` is the region to use when
    none is set or recorded, and gets no margin; None leaves that for a later run. A process that
    is `joining` runs a part of the stream, as `ingest` and `consume` do. Otherwise an exercise on
    Kafka gets topics of its own, so that it disturbs no other stream.
    """
    known = read(settings.output)
    owner = _further_owner(settings, known, joining)
    held, grid = (known.fixed, known.grid) if known else ({}, None)
    if known:
        settings = _adopt(settings, known)
        _check_stream(settings, known, joining)
        if simulated not in (None, known.simulated) and grid:
            kind = "simulated" if known.simulated else "real"
            raise InputError(settings.output, f"it holds {kind} products. Use a new output folder.")
    elif exercise and not joining and "prefix" not in settings.bus.model_fields_set:
        settings = settings.changed("bus", prefix=f"amagumo-{uuid.uuid4().hex[:8]}")
    if not (grid and held):  # as an earlier release left it, or with its record lost
        from amagumo.operations.provenance import archived_grid, archived_settings

        grid = grid or archived_grid(settings.output)
        held = archived_settings(settings.output) | held
        settings = _with_grid(settings, grid)
    if covered and not settings.region.bounds:
        settings = _with_grid(settings, Grid.covering(covered, settings.region.step))
        settings = settings.changed("region", margin=0)  # there is no imagery beyond it
    if grid:  # it may be from before grids could be split
        held = {"region.split": [1, 1], **held}
    if owner:
        held = {key: value for key, value in held.items() if key != "region.name"}
        stepped = grid and Grid.covering(grid_of(settings.region).bounds, grid.step)
        grid = known.regions.get(owner, stepped) if known else stepped
    if grid and grid != grid_of(settings.region):
        key = "region.bounds" if grid.step == settings.region.step else "region.step"
        cause = f"it holds products for the region {grid.bounds} at {grid.step:g}°"
        raise InputError(settings.output, f"{key} cannot change: {cause}. {_WAY_OUT}")
    settings = fixed.completed(settings, held)
    for key, value in fixed.values(settings).items():
        if held.get(key, value) != value:
            cause = f"{key} cannot change: its products were made with {held[key]!r}."
            raise InputError(settings.output, f"{cause} {_WAY_OUT}")
    return settings


def _check_stream(settings: Settings, known: Installation, joining: bool) -> None:
    """Another stream would not know what has been read and issued, and would issue it again."""
    bus, before = settings.bus, known.state or settings.output / STATE_FOLDER
    if known.exercise is None:
        return  # nothing has been read
    if bus.broker and not known.broker:
        cause = f"bus.broker cannot be set: its stream is in the embedded log. {_WAY_OUT}"
        raise InputError(settings.output, cause)
    if bus.broker and bus.prefix != known.prefix:
        cause = f"bus.prefix cannot change: its topics start with {known.prefix!r}. {_WAY_OUT}"
        raise InputError(settings.output, cause)
    if bus.broker and joining:
        return  # each such process may have a state folder of its own
    vital = "checkpoints" if bus.broker else "log.sqlite"
    if (before / vital).exists() and not (settings.state / vital).exists():
        cause = f"stream.state has changed, and its state is still in {before}."
        raise InputError(settings.output, f"{cause} Move it to {settings.state} first.")


@contextmanager
def _revising(output: Path) -> Iterator[Installation | None]:
    """The record, which no other process changes meanwhile: services often start together."""
    with os_errors(output, "the output folder cannot be written"):
        _path(output).parent.mkdir(parents=True, exist_ok=True)
        folder = os.open(output, os.O_RDONLY)
        try:
            fcntl.flock(folder, fcntl.LOCK_EX)
            yield read(output)
        finally:
            os.close(folder)


def _write(output: Path, installation: Installation) -> None:
    if installation != read(output):
        with replacing(_path(output)) as scratch:
            scratch.write_text(installation.model_dump_json(indent=2))


def record(
    settled: Settings,
    *,
    exercise: bool | None,
    simulated: bool = False,
    joining: bool = False,
    sections: Collection[str] = tuple(Settings.model_fields),
) -> None:
    """A fixed setting is recorded once it is set, or a process runs the job of its section."""
    state = settled.stream.state.absolute() if settled.stream.state else None
    grid = grid_of(settled.region) if settled.region.bounds else None
    values = fixed.values(settled, sections)
    with _revising(settled.output) as known:
        regions = dict(known.regions) if known else {}
        if owner := _further_owner(settled, known, joining):
            regions |= {owner: grid} if grid else {}
            grid = None
            values.pop("region.name")
        if joining and settled.bus.broker:
            state = known.state if known else None
        runs_floods = "floods" in sections and settled.floods.basins
        installation = Installation(
            broker=settled.bus.broker,
            prefix=settled.bus.prefix,
            state=state,
            grid=(known and known.grid) or grid,
            exercise=known.exercise if known and exercise is None else exercise,
            simulated=simulated,
            fixed=values | (known.fixed if known else {}),
            regions=regions,
            final_before=known.final_before if known else None,
            computed=known.computed if known and known.grid else computed_grid(settled),
            basin_product=settled.floods.product if runs_floods else known and known.basin_product,
        )
        _write(settled.output, installation)


def record_final(output: Path, before: datetime) -> None:
    with _revising(output) as known:
        if known and before > (known.final_before or EPOCH):
            _write(output, known.model_copy(update={"final_before": before}))


def open_bus_of(settings: Settings, *, create: bool = True) -> Bus:
    return open_bus(settings.bus, settings.state, create=create)
