"""The rain that one look at the basins has to go on, and what of it a message should quote."""

from dataclasses import dataclass
from datetime import datetime
from functools import cache, cached_property, partial
from itertools import count

import numpy as np

from consumers.floods.past import Array
from consumers.floods.register import Moment
from consumers.floods.running import RunningTotals, hour_ended_by
from consumers.floods.wet_ground import WetGround
from streamer.bus.messages.floods import DURATIONS, Alert
from streamer.clock import HOUR

WET_MM = 0.5  # in an hour. Less is no more than a satellite map's smear of rain nearby.
STOPPED_HOURS = 3  # of less than that, and the rain has stopped


@dataclass(frozen=True)
class Total:
    until: datetime
    duration: int  # its place in DURATIONS
    depth: float  # mm
    complete: bool
    factor: float = 1  # what wet ground left of its thresholds

    def threshold(self, limits: Array) -> float:
        """In mm as it is announced, given those of each duration on dry ground."""
        return round(float(limits[self.duration]) * self.factor, 1)


class Evidence:
    """`ends` are those of the recent totals, newest first."""

    def __init__(
        self, rain: RunningTotals, ground: WetGround, moment: Moment, ends: list[datetime]
    ) -> None:
        self._rain, self.history, self.moment, self.ends = rain, rain.history, moment, ends
        self.totals = cache(rain.totals)
        self.factors = cache(partial(ground.factors, rain.history))

    def weighed(self, until: datetime, basins: int | slice = slice(None)) -> Array:
        """The totals that would be as severe on dry ground."""
        depth, factors = self.totals(until).depth[:, basins], self.factors(until)
        return depth if factors is None else depth / factors[:, basins]

    def total(self, basin: int, until: datetime, duration: int) -> Total:
        totals, at = self.totals(until), (duration, basin)
        factor = 1 if (factors := self.factors(until)) is None else float(factors[at])
        return Total(until, duration, float(totals.depth[at]), not totals.missing[at], factor)

    def depths(self, basin: int, ends: list[datetime]) -> Array:
        """Weighed, as (end, duration)."""
        return np.array([self.weighed(end, basin) for end in ends])

    def highest(self, basin: int, ends: list[datetime], thresholds: Array) -> Total | None:
        """The total that is furthest over its duration's threshold, if any has reached it."""
        shares = self.depths(basin, ends) / thresholds
        end, duration = np.unravel_index(shares.argmax(), shares.shape)
        return self.total(basin, ends[end], int(duration)) if shares[end, duration] >= 1 else None

    def ends_since(self, first: datetime, last: Alert) -> list[datetime]:
        """Those of the hours from `first` on, the recent ones, and those that an alert named."""
        hours = (start + HOUR for start in self.history.starts if first <= start)
        ends = {*(end for end in hours if end <= self.ends[0]), *self.ends, last.onset, last.until}
        return sorted(ends, reverse=True)

    def is_revisable(self, until: datetime) -> bool:
        return self.history.is_revisable(hour_ended_by(until))

    def restated(self, basin: int, last: Alert) -> Total | None:
        """The total that was announced, as it now stands; None if it is too old to change.

        None, too, if the frames that it was made of went with lost state.
        """
        ends = last.until, *([last.until - last.hours * HOUR] * last.complete)
        lost = last.until.minute and not all(map(self._rain.has_frames, ends))
        if lost or not self.is_revisable(last.until):
            return None
        return self.total(basin, last.until, DURATIONS.index(last.hours))

    def dry_hours(self, basin: int, was_stopped: bool) -> int:
        """For how long the rain has stopped; 0 if it has not, or if the nowcast brings more."""
        hour, newest = self.moment.reading, self.ends[0]
        if hour is None:
            return 0
        between = newest > hour.start + HOUR
        if between and self._since_the_hour[basin] >= WET_MM:
            return 0
        # It takes twice as much to unsay, so that a wavering nowcast sends nothing.
        if hour.nowcast[basin] >= WET_MM * hour.nowcast_hours * (2 if was_stopped else 1):
            return 0
        first = hour.start - HOUR * (self.moment.is_early and not between)
        dry = next(back for back in count() if not self._is_dry(basin, first - back * HOUR))
        return dry if was_stopped or dry >= STOPPED_HOURS else 0

    @cached_property
    def _since_the_hour(self) -> Array:
        return self._rain.fallen(hour_ended_by(self.ends[0]), self.ends[0])[0]

    def _is_dry(self, basin: int, start: datetime) -> bool:
        counted = self.history.counted(start)
        return bool(counted and counted.observed[basin] and counted.depth[basin] < WET_MM)
