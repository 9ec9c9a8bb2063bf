"""The hours before a benchmark's own, put where `scans` and `overpasses` would write them.

Rain and the services after it hold what they would live: every frame of every satellite, and each
sensor's swaths. They are one scan and one hour's swaths, moved in time and place.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from benchmarks.disks import START
from consumers.microwave.overpasses import OverpassConsumer
from consumers.microwave.settings import MicrowaveSettings
from consumers.runtime import Consumer, Site
from consumers.scans.consumer import ScanConsumer
from consumers.scans.settings import ScansSettings
from streamer.bus.messages import Message, decode, encode
from streamer.bus.messages.gauges import GaugeReport, GaugeReports
from streamer.bus.messages.gridded import ClearSea, InfraredTile, RainSwath
from streamer.bus.messages.retrievals import RetrievalTile
from streamer.bus.messages.stream import Tick
from streamer.clock import HOUR, MINUTE
from streamer.earth.grid import GSMAP_BOUNDS, Grid
from streamer.earth.land import is_land
from streamer.readers import InputFile, reader_for

_SITE = Site(Grid.covering(GSMAP_BOUNDS, 0.1), Path())
_CELL_TIME = 20 * MINUTE  # in which the cloud crosses a cell, as in the disks
_RETRIEVALS = 2 * HOUR  # are enough to fill `hourly.late_strip_megabytes`
_ORBIT_SHIFT = 15  # degrees of longitude in an hour
_REPORTS = 2500  # in a message
_RAINS_BELOW, _KELVIN_PER_MM = 245, 8


def _made(consumer: Consumer, paths: Iterable[Path]) -> list[Message]:
    files = map(InputFile, paths)
    outputs = [o for f in files for m in reader_for(f).read(f) for o in consumer.handle(m)]
    outputs += consumer.handle(Tick(1, START, flush=True))
    return [decode(encode(each)) for each in outputs if isinstance(each, Message)]


def _drifted(grid: Grid, time: datetime) -> Grid:
    return replace(grid, column=grid.column + (time - START) // _CELL_TIME)


@dataclass(frozen=True)
class Imagery:
    """What `scans` makes of a satellite's scan of `START`."""

    cadence: timedelta
    tiles: Sequence[Message]

    @staticmethod
    def of(cadence: timedelta, paths: Sequence[Path]) -> "Imagery":
        return Imagery(cadence, _made(ScanConsumer(ScansSettings(), _SITE), paths))

    def at(self, slot: datetime) -> Iterator[Message]:
        ago = START - slot
        for tile in () if ago % self.cadence else self.tiles:
            if isinstance(tile, InfraredTile) or (
                isinstance(tile, RetrievalTile) and ago <= _RETRIEVALS
            ):
                yield replace(tile, slot=slot, time=tile.time - ago, grid=_drifted(tile.grid, slot))
            elif isinstance(tile, ClearSea) and not ago % HOUR:  # an hour keeps one view of a cell
                yield replace(tile, time=tile.time - ago)


class Swaths:
    """What a sensor saw before this file of an hour."""

    def __init__(self, path: Path) -> None:
        made = _made(OverpassConsumer(MicrowaveSettings(), _SITE), [path])
        self._blocks = [each for each in made if isinstance(each, RainSwath)]

    def between(self, since: datetime, until: datetime) -> Iterator[RainSwath]:
        for block in self._blocks:
            hours = int(-((until.timestamp() - block.time[-1]) // 3600))
            time = block.time - 3600 * hours
            if hours > 0 and time[-1] > since.timestamp():
                lon = (block.longitude + np.float32(_ORBIT_SHIFT * hours + 180)) % 360 - 180
                yield replace(block, granule=f"{block.granule}-{hours}", time=time, longitude=lon)


class Gauges:
    """Stations on land that report each hour, more rain under colder cloud."""

    def __init__(self, count: int, imagery: Iterable[Imagery]) -> None:
        self._random, grid = np.random.default_rng(0), _SITE.grid
        lat, lon = self._random.uniform([[-59], [-180]], [[59], [180]], (2, 5 * count))
        self._lat, self._lon = (each[is_land(lat, lon)][:count] for each in (lat, lon))
        self._coldest = np.full(grid.shape, _RAINS_BELOW, np.float32)
        for tile in (t for each in imagery for t in each.tiles if isinstance(t, InfraredTile)):
            for here, there in grid.overlaps(tile.grid):
                self._coldest[here] = np.fmin(self._coldest[here], tile.temperature[there])

    def reports(self, end: datetime) -> Iterator[GaugeReports]:
        row, column, _ = _SITE.grid.locate(self._lat, self._lon)
        seen = self._coldest[row, (column - (end - START) // _CELL_TIME) % _SITE.grid.columns]
        amounts = (_RAINS_BELOW - seen) / _KELVIN_PER_MM * self._random.lognormal(0, 0.5, row.size)
        reports = [
            GaugeReport(str(number), lat, lon, end - HOUR, end, round(amount, 1))
            for number, (lat, lon, amount) in enumerate(
                np.c_[self._lat, self._lon, amounts].tolist()
            )
        ]
        for first in range(0, len(reports), _REPORTS):
            yield GaugeReports("simulated", tuple(reports[first : first + _REPORTS]))
