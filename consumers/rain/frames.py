"""Infrared tiles, kept until they can no longer be needed, and merged into frames."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from consumers.maps.completeness import scan_share
from consumers.rain.merging import Scan, Unpacked, compress, left_to_mosaic, merge, outline
from consumers.rain.science.frame import Environment, Frame
from consumers.runtime import shelf
from streamer.bus.messages.gridded import InfraredTile
from streamer.clock import HOUR, floor_time
from streamer.earth.grid import Grid
from streamer.imagers import MOSAIC

_LONGEST_CADENCE = timedelta(minutes=30)  # a satellite that is silent for this long has failed
_MOSAIC_HABIT = 3 * HOUR  # a mosaic that has not come for this long is not waited for
_UNPACKED_FRAMES = 2  # the last to get a tile also hold it unpacked, until they are merged

Source = tuple[str, str]  # platform and area
Held = dict[datetime, dict[tuple[str, str, datetime], Scan]]  # by frame, then source and slot
Scans = dict[Source, tuple[datetime, Scan]]  # with their slots


@dataclass(frozen=True)
class Image:
    """A scan as a frame uses it."""

    platform: str
    frame: datetime
    slot: datetime
    scan: Scan

    @property
    def is_whole(self) -> bool:
        return _is_whole(self.scan)


def _is_whole(scan: Scan) -> bool:
    return scan_share((segment, t.parts, t.segments) for (segment, _), t in scan.items()) == 1


def _cells(scan: Scan) -> int:
    return sum(packed.grid.rows * packed.grid.columns for packed in scan.values())


class Frames:
    """A frame is named by the whole multiple of `period` that its scans lie nearest to."""

    def __init__(self, grid: Grid, period: timedelta) -> None:
        self._grid, self._period = grid, period
        self.held = {}

    @property
    def grid(self) -> Grid:
        return self._grid

    @property
    def held(self) -> Held:
        return self._held

    @held.setter
    def held(self, held: Held) -> None:
        self._held = held
        self._gaps: dict[datetime, NDArray[np.bool_]] = {}  # of the last frame that was asked
        self._uses_mosaic: dict[datetime, bool] = {}
        self._unpacked: dict[datetime, Unpacked] = {}

    def name_of(self, slot: datetime) -> datetime:
        return floor_time(slot + self._period / 2, self._period)

    def add(self, tile: InfraredTile) -> bool:
        """Returns whether it changed its frame."""
        is_near = bool(self._grid.overlaps(tile.grid))  # raises unless the cells line up
        scans = self.held.setdefault(name := self.name_of(tile.slot), {})
        scan = scans.setdefault((tile.platform, tile.area, tile.slot), {})
        before = scan.get((tile.segment, tile.part))
        packed, counts = compress(tile) if is_near else (outline(tile), None)
        if before and before.rank > packed.rank:  # a repeat of what a late band has superseded
            return False
        scan[tile.segment, tile.part] = packed
        unpacked = self._unpacked.pop(name, {})
        unpacked.pop(id(before), None)
        if counts:
            unpacked[id(packed)] = packed, counts
        self._unpacked = dict([*self._unpacked.items(), (name, unpacked)][-_UNPACKED_FRAMES:])
        if not packed.mosaic:
            self._gaps.pop(name, None)
        if not (packed.mosaic and self._uses_mosaic.get(name)):
            self._uses_mosaic.pop(name, None)
        changed = before is None or replace(before, rank=packed.rank) != packed
        return changed and (not packed.mosaic or self.uses_mosaic(name))

    def has_mosaic(self, name: datetime) -> bool:
        return bool(self._nearest(name, mosaic=True))

    def uses_mosaic(self, name: datetime) -> bool:
        """Whether the frame has a mosaic, which shows cells that the satellites leave to it."""
        if not (mosaics := self._nearest(name, mosaic=True)):
            return False
        if name not in self._uses_mosaic:
            if name not in self._gaps:
                own = [scan for _, scan in self._nearest(name).values()]
                self._gaps = {name: left_to_mosaic(self._grid, own)}
            gaps = self._gaps[name]
            self._uses_mosaic[name] = any(
                packed.coverage.unpack()[there][gaps[here]].any()
                for _, scan in mosaics.values()
                for packed in scan.values()
                for here, there in self._grid.overlaps(packed.grid)
            )
        return self._uses_mosaic[name]

    def awaits_mosaic(self, name: datetime) -> bool:
        """Whether the frame ends an hour for which only the mosaic can be hoped for."""
        if name != floor_time(name, HOUR) or any(
            self._nearest(later) for later in self.held if later > name - HOUR
        ):
            return False
        lately = (earlier for earlier in self.held if name - _MOSAIC_HABIT <= earlier <= name)
        return any(map(self.has_mosaic, lately))

    def _nearest(self, name: datetime, *, mosaic: bool = False) -> Scans:
        """Of each satellite that sees the region, or else each mosaic, the scan nearest in time."""
        held = self.held.get(name, {})
        keys = (key for key in held if (key[0] == MOSAIC.name) == mosaic)
        farthest_first = sorted(keys, key=lambda key: (abs(key[2] - name), key), reverse=True)
        return {key[:2]: (key[2], held[key]) for key in farthest_first if _cells(held[key])}

    def _scans(self, name: datetime) -> Scans:
        """Those that the frame is made of."""
        mosaics = self._nearest(name, mosaic=True) if self.uses_mosaic(name) else {}
        return self._nearest(name) | mosaics

    def names(self, after: datetime, until: datetime) -> list[datetime]:
        return sorted(name for name in self.held if after < name <= until and self._scans(name))

    def first(self, since: datetime | None = None) -> datetime | None:
        later = (name for name in self.held if since is None or name >= since)
        return min(filter(self._scans, later), default=None)

    def is_complete(self, name: datetime) -> bool:
        """Whether every scan is whole, and every satellite of an hour earlier has sent this frame.

        The mosaic counts only where it is all that there is.
        """
        alone = self.awaits_mosaic(name)
        scans, expected = (self._nearest(each, mosaic=alone) for each in (name, name - HOUR))
        whole = all(_is_whole(scan) for _, scan in scans.values())
        return bool(scans) and whole and scans.keys() >= expected.keys()

    def time(self, name: datetime) -> datetime:
        """When the frame was seen: the slot of its largest scan, unless it ends an hour."""
        if name == floor_time(name, HOUR):
            return name
        return max((_cells(scan), slot) for slot, scan in self._scans(name).values())[1]

    def frame(self, name: datetime, environment: Environment | None = None) -> Frame:
        """Overlapping satellites are weighted by their viewing angles."""
        scans = self._scans(name)
        if not scans:
            return Frame(environment=environment)
        own = [scans[source][1] for source in sorted(scans) if source[0] != MOSAIC.name]
        mosaics = [scans[source][1] for source in sorted(scans) if source[0] == MOSAIC.name]
        between = [] if mosaics else self._between(name, {platform for platform, _ in scans})
        fields = merge(self._grid, own, mosaics, between, self._unpacked.pop(name, {}))
        return Frame(**fields, environment=environment)

    def _between(self, name: datetime, present: set[str]) -> list[Scan]:
        """The last scans of the imagers that are between two scans at this frame."""
        last = {
            source: scan
            for earlier in self.names(name - HOUR - self._period, name - self._period)
            for source, (_, scan) in self._scans(earlier).items()
            if source[0] not in present
            and (source[0] == MOSAIC.name or name - earlier < _LONGEST_CADENCE)
        }
        return [last[source] for source in sorted(last)]

    def images(self, first: datetime, last: datetime) -> list[Image]:
        """Those of the frames from `first` to `last`, both included, that show anything."""
        return [
            Image(platform, name, slot, scan)
            for name in self.names(first - timedelta.resolution, last)
            for (platform, _), (slot, scan) in sorted(self._scans(name).items())
            if not all(packed.blank for packed in scan.values())
        ]

    def seen(self, images: Iterable[Image]) -> NDArray[np.bool_]:
        """The cells that any of these images shows."""
        seen = np.zeros(self._grid.shape, bool)
        for packed in (packed for image in images for packed in image.scan.values()):
            for here, there in self._grid.overlaps(packed.grid):
                seen[here] |= packed.coverage.unpack()[there] > 0
        return seen

    def shelve(self, folder: Path, until: datetime) -> None:
        """The frames up to this one are needed again only for late input."""
        scans = (s for name, each in self.held.items() if name <= until for s in each.values())
        shelf.put_away(folder, scans)

    def forget(self, before: datetime) -> None:
        for name in [name for name in self.held if name < before]:
            for kept in (self.held, self._gaps, self._uses_mosaic, self._unpacked):
                kept.pop(name, None)
