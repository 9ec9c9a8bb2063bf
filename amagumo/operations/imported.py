"""Rain grids of other makers as the input of a run: an arrival for each hour, of the region."""

import hashlib
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import NoReturn

import numpy as np

from amagumo.operations import installation
from amagumo.operations.grid_record import (
    Layers,
    in_settings,
    layers_in,
    one_record,
    origin_of,
    told_by,
)
from amagumo.settings import Settings
from consumers.maps import catalogue, netcdf
from consumers.maps.pixels import Pixels, find_pixels
from consumers.maps.product import IMPORTED_ORIGIN, is_reprocessed
from consumers.maps.regrid import clip
from streamer.arrivals import Arrivals
from streamer.bus.messages.grids import RainGrid
from streamer.bus.messages.stream import Receipt
from streamer.bus.transport import Bus, history
from streamer.clock import EPOCH, HOUR, floor_time
from streamer.earth.grid import Bounds, Grid
from streamer.errors import InputError
from streamer.ingest import Arrival, last_tick
from streamer.ledger import LEDGER
from streamer.readers import Probe
from streamer.readers.rain.maps import RainMap
from streamer.replay import Plan, Timed
from streamer.screening import is_from_satellite
from streamer.tables.rain import spelled

_FORMAT = "rain_grid"
_WIDE = 1000  # square degrees. Of grids that cover more, only the basins' surroundings are read
_AROUND_BASINS, _AROUND_GAUGES = 0.5, 2.0  # degrees; gauges that far off still correct a basin
_TILE = 400  # cells a side, which fit in a message uncompressed
_LEAST_TIME = 0.5  # of an hour, for a cell to have a mean


@dataclass(frozen=True, slots=True)
class _Part:
    found: RainMap
    pixels: Pixels
    file: Arrival


@dataclass(frozen=True)
class Record:
    parts: list[_Part]
    failed: dict[Arrival, InputError]
    unused: set[Arrival]  # of the products that were not chosen

    @property
    def bounds(self) -> Bounds:
        return _bounds(self.parts)

    def region(self, settings: Settings, *, gauges: bool) -> Bounds:
        """The default. Raises InputError if there are basins, and the grids miss them all."""
        covered, floods = self.bounds, settings.floods
        if floods.basins is None:
            return covered
        import shapely

        from consumers.floods.basins import read_basins

        boxes = shapely.bounds(read_basins(floods.basins, floods).shapes).tolist()
        around = Bounds.around(Bounds(*box) for box in boxes)
        around = around.widened(_AROUND_GAUGES if gauges else _AROUND_BASINS)
        shared = clip(Grid.covering(covered, settings.region.step), around)
        if shared is None:
            cause = f"the rain grids cover {covered}, and none of these basins lies there."
            raise InputError(floods.basins, f"{cause} Give grids that cover them.")
        is_wide = covered.width * (covered.north - covered.south) > _WIDE
        return shared.bounds if is_wide else covered

    @property
    def assumptions(self) -> list[str]:
        said = dict.fromkeys(filter(None, (part.found.assumption for part in self.parts)))
        notes = [in_settings(text) for text in said]
        if (longest := max(part.found.end - part.found.start for part in self.parts)) > HOUR:
            notes.append(
                f"each map of {spelled(longest)} is spread evenly over its hours, so totals over "
                "less than that are too low at their peaks, and raise too few alerts."
            )
        reached, gaps = self.parts[0].found.start, []
        for found in (part.found for part in self.parts):
            gaps += [(reached, found.start - reached)] * (found.start > reached)
            reached = max(reached, found.end)
        if gaps:
            lacking = sum(length / HOUR for _, length in gaps)
            notes.append(
                f"{lacking:,g} h have no map, and count as missing, not as dry. The first gap of "
                f"{len(gaps):,} begins at {gaps[0][0]:%F %R} UTC."
            )
        if self.unused:
            notes.append(f"{len(self.unused):,} files of other products are left out.")
        return notes

    def added_to(self, plan: Plan, grid: Grid, listed: Arrivals | None) -> Plan:
        hours: dict[datetime, list[_Part]] = defaultdict(list)
        for part in self.parts:
            start = floor_time(part.found.start, HOUR)
            for n in range(-((start - part.found.end) // HOUR)):
                hours[start + n * HOUR].append(part)
        timed, taken, reader = [], set(self.unused), _Reader(grid)
        origin = origin_of(self.parts[0].found)
        for start, parts in sorted(hours.items()):
            files, end = {part.file for part in parts}, start + HOUR
            facts = Probe(start, end, _bounds(parts), origin)
            keys = hashlib.sha256(repr(sorted(file.key for file in files)).encode()).hexdigest()
            arrival = Arrival(
                parts[0].file.path,
                f"rain of {start:%FT%R}:{keys[:24]}",
                content=partial(reader.hour, parts, facts),
                files=len(files - taken),
            )
            taken |= files
            due = (
                max([end, *(listed.of(f.path, Probe(None)) or end for f in files)])
                if listed
                else start
            )
            timed.append(Timed(due, max(due, end), 0, arrival, facts))
        untimed = tuple(
            replace(each, content=partial(_refuse, self.failed[each]))
            if each in self.failed
            else each
            for each in plan.untimed
            if each not in taken
        )
        return replace(plan, untimed=untimed, timed=(*plan.timed, *timed))


def _bounds(parts: list[_Part]) -> Bounds:
    boxes = {part.pixels.bounds for part in parts}
    return Bounds.around(boxes) if len(boxes) > 1 else boxes.pop()


def find_record(plan: Plan, settings: Settings, surveyed: Layers) -> Record | None:
    """The rain grids among the plan's files, if they are this output's input.

    Beside satellite files, or on an output that was made from those, they are rejected.
    """
    known, section = installation.read(settings.output), settings.imported
    chosen = known.fixed.get("imported.enabled", False) if known and known.grid else None
    if chosen is None and "enabled" in section.model_fields_set:
        chosen = section.enabled
    observed = next(filter(is_from_satellite, plan.timed), None)
    if chosen and observed:
        cause = "this output is made from rain grids. Run satellite files into another."
        raise InputError(observed.arrival.path, cause)
    if not chosen and (observed or chosen is False or catalogue.products(settings.output)):
        return None
    told, layers, files, failed = told_by(section), [], {}, {}
    for arrival in plan.untimed:
        try:
            layers += surveyed.get(arrival.path) or layers_in(arrival.path, told)
            files[str(arrival.path)] = arrival
        except InputError as error:
            failed[arrival] = InputError(arrival.path, in_settings(error.cause))
    if not layers:
        if unclear := next((e for e in failed.values() if "imported." in e.cause), None):
            raise unclear
        return None
    maps = one_record(layers, told)
    _check_origin(settings.output, maps[0])
    places = {each.place.key: each for each in maps}
    pixels = {key: find_pixels(each.source, each.place) for key, each in places.items()}
    parts = [_Part(each, pixels[each.place.key], files[each.source]) for each in maps]
    unused = {files[layer.source] for layer in layers} - {part.file for part in parts}
    return Record(parts, failed, unused)


def _check_origin(output: Path, given: RainMap) -> None:
    held = max(catalogue.between(output, "rain", EPOCH, datetime.now(UTC)), default=None)
    if held and netcdf.is_ours(held.path):
        header = netcdf.read(held.path, ())
        origin = header.attributes.get(IMPORTED_ORIGIN)
        if not is_reprocessed(header) and origin not in (None, origin_of(given)):
            cause = (
                f"it is {origin_of(given)}, and {output} is made from {origin}. Use a new output "
                "folder, or replace a period by `amagumo reprocess`."
            )
            raise InputError(given.source, cause)


def without_forgotten(plan: Plan, bus: Bus, output: Path) -> tuple[Plan, int]:
    """Less the hours that were run so long ago that the ledger has let them go, and their files.

    The archive shows which those are, so that the ledger need not grow with the record.
    """
    if not bus.extents([LEDGER])[LEDGER].start:
        return plan, 0
    receipts = (each for each in history(bus, "ledger") if isinstance(each, Receipt))
    oldest = next((each.start for each in receipts if each.format == _FORMAT), None)
    if oldest is None and (tick := last_tick(bus)):
        oldest = tick.time
    done = {entry.start for entry in catalogue.between(output, "rain", EPOCH, oldest or EPOCH)}
    timed = tuple(each for each in plan.timed if each.facts.start not in done)
    beside = tuple(pair for pair in plan.beside if not oldest or pair[0] > oldest + HOUR)
    kept = replace(plan, timed=timed, beside=beside)
    return kept, sum(a.files for a in plan.arrivals) - sum(a.files for a in kept.arrivals)


def _refuse(error: InputError) -> NoReturn:
    raise error


class _Reader:
    """It keeps the last map, which the next hour may lie in too."""

    def __init__(self, grid: Grid) -> None:
        self._grid, self._last = grid, dict[int, np.ndarray]()

    def _rates(self, part: _Part) -> np.ndarray:
        if id(part) not in self._last:
            try:
                self._last = {id(part): part.pixels.means(part.found, self._grid).values}
            except InputError as error:
                cause = f"{part.file.path.name}: {in_settings(error.cause)}"
                raise InputError(part.file.path, cause) from error
        return self._last[id(part)]

    def hour(self, parts: list[_Part], facts: Probe) -> tuple[str, Probe, Iterator[RainGrid]]:
        start, end, grid = facts.start, facts.end, self._grid
        assert start and end
        total, time = np.zeros((2, *grid.shape), np.float32)
        for part in parts:
            rates = self._rates(part)
            share = (min(end, part.found.end) - max(start, part.found.start)) / HOUR
            total += share * np.nan_to_num(rates)
            time += np.float32(share) * np.isfinite(rates)
        enough = time > _LEAST_TIME - 1e-3
        mean = np.where(enough, total / np.maximum(time, 1e-3), np.float32(np.nan))
        longest = max(part.found.end - part.found.start for part in parts)
        lacking = ("part of the hour",) * bool(0 < time.max() < 0.99)
        lacking += (f"only a mean over {spelled(longest)}",) * (longest > HOUR)
        tiles = (
            RainGrid(facts.platform, start, tile, mean[place], lacking)
            for tile, place in grid.tiles(_TILE)
        )
        return _FORMAT, facts, tiles
