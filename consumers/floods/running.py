"""Running totals that end at a frame, between the hours.

Such a total is the hourly one, less its oldest hour, plus the frames that lie within it of that
hour and of the newest. It counts only rain that is known to have fallen within its period. So an
hour's map can scale its frames down, but what it has beyond them belongs to no frame.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np
from numpy.typing import NDArray

from consumers.floods.history import History, Totals
from consumers.floods.past import Array, Mask
from streamer.bus.messages.floods import DURATIONS
from streamer.bus.messages.products import ProductComplete
from streamer.clock import HOUR, floor_time

_WHOLE = 0.999  # of a basin, or of a period
_UNPLACED_MM = 0.05  # a total is complete unless an hour has this much more than its frames


@dataclass(frozen=True)
class FrameRain:
    """One region's rain from one frame to the next."""

    start: datetime
    end: datetime
    region: str
    depth: Array  # mm; a part of a basin that the frame does not show adds nothing
    whole: Array  # the share of the basin that it shows; other regions may show the rest

    @staticmethod
    def of(header: ProductComplete, sums: Array) -> "FrameRain":
        depth, coverage = sums
        shown = np.where(coverage >= _WHOLE, np.float32(1), coverage)
        return FrameRain(header.start, header.end, header.region, depth, shown)

    def rearranged(self, positions: NDArray[np.intp]) -> "FrameRain":
        kept = positions >= 0
        return replace(self, depth=self.depth[positions] * kept, whole=self.whole[positions] * kept)


class RunningTotals:
    def __init__(self, history: History, basins: int, frames: Iterable[FrameRain] = ()) -> None:
        self.history, self._basins = history, basins
        self._frames: dict[datetime, list[FrameRain]] = {}  # by the start of their hour
        for frame in frames:
            self._frames.setdefault(floor_time(frame.start, HOUR), []).append(frame)

    def snapshot(self) -> tuple[FrameRain, ...]:
        return tuple(frame for frames in self._frames.values() for frame in frames)

    def add(self, frame: FrameRain) -> bool:
        """False, and nothing is added, if any of its period has been counted."""
        held = self._frames.setdefault(floor_time(frame.start, HOUR), [])
        if any(
            f.region == frame.region and f.start < frame.end and frame.start < f.end for f in held
        ):
            return False
        held.append(frame)
        return True

    def forget(self) -> None:
        """Keep the frames of the history's hours, and of the last few that it has yet to get."""
        newest = list(self._frames)[-3:]
        self._frames = {t: f for t, f in self._frames.items() if t in self.history or t in newest}

    def has_frames(self, until: datetime) -> bool:
        """In the hour that this time falls in, up to it."""
        return any(frame.end >= until for frame in self._frames.get(hour_ended_by(until), ()))

    def ends(self, after: datetime, until: datetime) -> list[datetime]:
        """Of the frames between the hours."""
        near = (f for hour, held in self._frames.items() if after - HOUR < hour for f in held)
        return sorted({f.end for f in near if after < f.end <= until and not _is_hour(f.end)})

    def totals(self, until: datetime) -> Totals:
        history, hour = self.history, hour_ended_by(until)
        if _is_hour(until) and (hour in history or hour not in self._frames):
            return history.totals(hour)
        before = history.totals(hour - HOUR)
        newest, is_known = self.fallen(hour, until)
        depth, missing = np.empty_like(before.depth), before.missing + ~is_known
        for index, hours in enumerate(DURATIONS):
            oldest = hour - hours * HOUR
            kept, is_placed = self.fallen(until - hours * HOUR, oldest + HOUR)
            dropped = counted.depth if (counted := history.counted(oldest)) else 0
            depth[index] = np.maximum(before.depth[index] - dropped, 0) + kept + newest
            missing[index] += ~is_placed
        gaps = before.gaps | (hour in history and history.totals(hour).gaps[0])
        return Totals(depth, missing, gaps)

    def fallen(self, start: datetime, end: datetime) -> tuple[Array, Mask]:
        """The rain known to have fallen in a part of one hour, and whether that is all."""
        hour = hour_ended_by(end)
        within, of_hour, shown = np.zeros((3, self._basins), np.float32)
        if start == end:
            return within, np.ones(self._basins, bool)
        for frame in self._frames.get(hour, ()):
            of_hour += frame.depth
            if (overlap := min(end, frame.end) - max(start, frame.start)) > timedelta(0):
                within += frame.depth * np.float32(overlap / (frame.end - frame.start))
                shown += frame.whole * np.float32(overlap / (end - start))
        is_all = shown >= _WHOLE
        if counted := self.history.counted(hour):
            lower = counted.known & (counted.depth < of_hour)
            within *= np.divide(counted.depth, of_hour, out=np.ones_like(within), where=lower)
            is_all &= counted.depth < of_hour + _UNPLACED_MM
        return within, is_all


def hour_ended_by(time: datetime) -> datetime:
    """The start of the hour that holds the moment just before this one."""
    return floor_time(time - timedelta.resolution, HOUR)


def _is_hour(time: datetime) -> bool:
    return time == floor_time(time, HOUR)
