"""Rain swaths that touch the region, kept until they can no longer be needed."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from consumers.maps.repeats import SAME_SCAN, without_repeats
from consumers.runtime import shelf
from streamer.bus import codec
from streamer.bus.messages.gridded import RainSwath, SwathFlag
from streamer.earth.grid import Bounds, Grid

_MARGIN_DEGREES = 0.5  # a footprint centred outside the region can still reach into it
_SAME_SCAN = timedelta(seconds=SAME_SCAN)


@dataclass(frozen=True)
class PackedSwath:
    first: datetime  # of the scans that touch the region
    last: datetime
    swath: bytes


Held = dict[tuple[str, str, str, int], PackedSwath]  # by platform, sensor, granule and block


class Swaths:
    def __init__(self, grid: Grid) -> None:
        edges, margin = grid.bounds, _MARGIN_DEGREES
        wider = Bounds(
            edges.west - margin, edges.south - margin, edges.east + margin, edges.north + margin
        )
        self._reach = Grid.covering(wider, grid.step)
        self.held: Held = {}
        self._last: tuple[list[PackedSwath], list[RainSwath]] = [], []  # that `between` unpacked

    def span(self, swath: RainSwath) -> tuple[datetime, datetime] | None:
        """The times of its first and last scans that say anything about the region."""
        inside = self._reach.locate(swath.latitude, swath.longitude)[2]
        observing = (inside & (swath.flag != SwathFlag.MISSING)).any(axis=1)
        times = swath.time[observing & np.isfinite(swath.time)]
        if not times.size:
            return None
        return datetime.fromtimestamp(times.min(), UTC), datetime.fromtimestamp(times.max(), UTC)

    def add(self, swath: RainSwath, first: datetime, last: datetime) -> datetime | None:
        """Returns the earliest time that it changes; None for a repeat."""
        key = swath.platform, swath.sensor, swath.granule, swath.block
        before, kept = self.held.get(key), PackedSwath(first, last, codec.dumps(swath))
        self.held[key] = kept
        if kept == before:
            return None
        first = min(first, (before or kept).first)
        # It may take a scan from another granule, whose maker timed it a little earlier.
        rivals = (
            max(each.first, first - _SAME_SCAN)
            for other, each in self.held.items()
            if other[:2] == key[:2] and other[2] != key[2] and each.last >= first - _SAME_SCAN
        )
        return min([first, *rivals])

    def between(self, start: datetime, end: datetime) -> list[RainSwath]:
        """Those with scans in [start, end), in an order that does not depend on arrival.

        A footprint that several have is left in only one.
        """
        near = sorted(
            (kept.first, key, kept)
            for key, kept in self.held.items()
            if kept.first < end + _SAME_SCAN and kept.last >= start - _SAME_SCAN
        )
        held = [kept for *_, kept in near]
        if held != self._last[0]:
            unpacked = [codec.build(RainSwath, codec.loads(kept.swath)) for kept in held]
            self._last = held, without_repeats(unpacked)
        return [
            swath
            for kept, swath in zip(*self._last, strict=True)
            if kept.first < end and kept.last >= start and (swath.flag != SwathFlag.MISSING).any()
        ]

    def first(self, since: datetime | None = None) -> datetime | None:
        if since is None:
            return min((kept.first for kept in self.held.values()), default=None)
        later = (max(kept.first, since) for kept in self.held.values() if kept.last >= since)
        return min(later, default=None)

    def newest(self) -> datetime | None:
        return max((kept.last for kept in self.held.values()), default=None)

    def shelve(self, folder: Path, until: datetime) -> None:
        shelf.put_away(folder, [self.held], lambda kept: kept.last < until)

    def forget(self, before: datetime) -> None:
        self.held = {key: kept for key, kept in self.held.items() if kept.last >= before}
