"""A stretch of infrared with reference rain, replayed with overpasses cut from the reference."""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from consumers.kernels.threads import Field
from consumers.rain.science.filter import RainFilter, RainHour, RainState
from consumers.rain.science.footprints import usual_variance
from consumers.rain.science.frame import Frame
from streamer.bus.messages.gridded import RainSwath
from streamer.clock import HALF_HOUR, HOUR
from streamer.earth.grid import Grid
from streamer.earth.sphere import KM_PER_DEGREE

GOLDEN = 0.618034  # of the spacing; each pass shifts by this, so that no track repeats


@dataclass(frozen=True)
class Case:
    name: str
    grid: Grid
    start: datetime  # a whole hour
    frames: Sequence[
        Frame | Field | None
    ]  # at the start of each half hour and at the end of the last
    rain: Field  # [half hour, row, column], mm/h; an even number of half hours

    def half_hour(self, time: datetime) -> int:
        return (time - self.start) // HALF_HOUR

    def hourly(self, hour: int) -> Field:
        return self.rain[2 * hour : 2 * hour + 2].mean(axis=0)


@dataclass(frozen=True)
class Orbits:
    """Perfect overpasses: slanted bands side by side. Lengths are in cells."""

    every: int  # half hours
    spacing: int
    width: int
    slant: float  # cells east for each cell north
    phase: int = 0  # the half hour of the first pass

    def columns(self, half_hour: int, shape: tuple[int, int]) -> list[NDArray[np.intp]]:
        """The column of each (row, pixel) of each swath. Some lie outside the case."""
        passes, rest = divmod(half_hour - self.phase, self.every)
        if rest:
            return []
        band = (np.arange(shape[0]) * self.slant).astype(int)[:, None] + np.arange(self.width)
        shift = int((passes * GOLDEN + self.phase * 0.3) % 1 * self.spacing)
        reach = self.spacing * (2 + shape[0] // self.spacing)
        bands = (band + left for left in range(shift - reach, shape[1] + reach, self.spacing))
        return [band for band in bands if ((band >= 0) & (band < shape[1])).any()]

    def swaths(self, case: Case, half_hour: int) -> list[RainSwath]:
        grid, found = case.grid, []
        time = np.full(grid.rows, (case.start + (half_hour + 0.5) * HALF_HOUR).timestamp())
        for block, columns in enumerate(self.columns(half_hour, grid.shape)):
            inside = columns.clip(0, grid.columns - 1)
            rain = np.take_along_axis(case.rain[half_hour], inside, axis=1)
            rain[inside != columns] = np.nan
            lat = np.broadcast_to(grid.lat[:, None], rain.shape).astype(np.float32)
            lon = (grid.lon[0] + grid.step * columns).astype(np.float32)
            fields = time, lat, lon, rain, usual_variance(rain), np.isnan(rain).astype(np.uint8)
            size = grid.step * KM_PER_DEGREE
            found.append(RainSwath("GPM", "GMI", False, str(half_hour), block, *fields, size))
        return found


SCORED = Orbits(every=3, spacing=300, width=135, slant=0.3)  # a visit about every three hours


class Delivery(NamedTuple):
    swath: RainSwath
    first: datetime  # of its scans
    last: datetime
    arrival: datetime

    @staticmethod
    def of(swath: RainSwath, delay: timedelta) -> "Delivery":
        first, last = (datetime.fromtimestamp(time, UTC) for time in swath.time[[0, -1]])
        return Delivery(swath, first, last, last + delay)


@dataclass(frozen=True)
class Feed:
    """Overpasses with the times at which they come."""

    deliveries: Sequence[Delivery] = ()

    def swaths(self, case: Case, half_hour: int) -> list[RainSwath]:
        start = case.start + half_hour * HALF_HOUR
        due = (
            one for one in self.deliveries if one.first < start + HALF_HOUR and one.last >= start
        )
        return [one.swath for one in due]

    def between(self, after: datetime, until: datetime) -> "Feed":
        return Feed([one for one in self.deliveries if after < one.arrival <= until])


Closed = tuple[RainState, RainHour]


def replay(
    rain_filter: RainFilter, case: Case, passes: Orbits | Feed, every: int = 1
) -> Iterator[Closed]:
    """Each closed hour of a case with every overpass on time, using the frame of `every` half
    hours. That is also each hour's last revision."""
    state = _begin(rain_filter, case)
    for _ in range(len(case.rain) // 2):
        state, hour = _run_hour(rain_filter, case, passes, state, every)
        yield state, hour


def issues(
    rain_filter: RainFilter, case: Case, feed: Feed
) -> Iterator[tuple[RainState, list[RainHour]]]:
    """At each hour's end, with only the overpasses that have come by then: the state, and the
    hours that go out. Those are the revised ones, oldest first, and then the new one."""
    starts = {0: _begin(rain_filter, case)}
    for index in range(len(case.rain) // 2):
        end, hours = case.start + (index + 1) * HOUR, []
        news, known = feed.between(end - HOUR, end), feed.between(case.start, end)
        stale = min([index, *((one.first - case.start) // HOUR for one in news.deliveries)])
        for again in range(max(stale, 0), index + 1):
            starts[again + 1], hour = _run_hour(rain_filter, case, known, starts[again])
            hours.append(hour)
        yield starts[index + 1], hours


def first_issues(rain_filter: RainFilter, case: Case, feed: Feed) -> Iterator[Closed]:
    """Each hour as it first goes out."""
    return ((state, hours[-1]) for state, hours in issues(rain_filter, case, feed))


def smoothed_maps(rain_filter: RainFilter, hours: Sequence[RainHour]) -> list[tuple[Field, Field]]:
    return [rain_filter.smooth(hours[index:]) for index in range(len(hours))]


def _begin(rain_filter: RainFilter, case: Case) -> RainState:
    """As in the stream, the first frame ends an hour, in which the cloud's running means begin."""
    unwatched = copy(rain_filter)
    unwatched.on_step = None  # the case has no reference for that hour
    state = unwatched.step(unwatched.start(case.start - HOUR), case.start, case.frames[0], [])
    return unwatched.close_hour(state)[0]


def _run_hour(
    rain_filter: RainFilter, case: Case, passes: Orbits | Feed, state: RainState, every: int = 1
) -> Closed:
    first = case.half_hour(state.time)
    for end in range(first + every, first + 3, every):
        swaths = [swath for half in range(end - every, end) for swath in passes.swaths(case, half)]
        state = rain_filter.step(state, case.start + end * HALF_HOUR, case.frames[end], swaths)
    return rain_filter.close_hour(state)
