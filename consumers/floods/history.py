"""The recent hours of each basin, and the totals and wetness that follow from them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np
from numpy.typing import NDArray

from consumers.floods.past import (
    AGE,
    AGE_COVERAGE,
    COVERAGE,
    ERROR,
    ERROR_COVERAGE,
    RAIN,
    UNOBSERVED,
    WETNESS_MEMORY,
    Antecedent,
    Array,
    BasinHour,
    Hours,
    Mask,
    Nowcast,
    Past,
    drained,
    hour_number,
)
from streamer.bus.messages.floods import DURATIONS
from streamer.clock import HOUR
from streamer.missing import ratio

LONGEST = max(DURATIONS) * HOUR
_ROUNDING = 1e-5  # a basin wholly covered sums to a coverage this near to 1


@dataclass(frozen=True)
class Totals:
    """Arrays are (duration, basin)."""

    depth: Array  # mm known to have fallen
    missing: NDArray[np.uint8]  # hours lacking
    gaps: NDArray[np.bool_]  # since the record began, some hour is lacking or was not observed


@dataclass(frozen=True)
class Reading:
    """All that is published for one hour."""

    start: datetime
    revision: int
    rain: Array
    error: Array
    coverage: Array
    totals: Totals
    nowcast: Array
    nowcast_hours: int
    wetness: Array
    wetness_partial: Mask
    overpass_age: Array  # hours
    provisional_until: datetime
    source: str = ""


@dataclass(frozen=True)
class Counted:
    """What an hour adds to totals."""

    depth: Array
    known: NDArray[np.bool_]
    observed: NDArray[np.bool_]  # and not only carried on from earlier hours


class History:
    """Holds the hours that a total can reach from any hour that may still be revised."""

    def __init__(self, basins: int, min_coverage: float, horizon: timedelta, past: Past) -> None:
        self._basins, self._min_coverage = basins, min_coverage - _ROUNDING
        self._revisable = max(horizon, 12 * HOUR) + 3 * HOUR
        self._hours, self._nowcasts = dict(past.hours), dict(past.nowcasts)
        self._began, self._antecedent = past.began, past.antecedent
        # The hour's own length, and one more for the rerun that the last late data sets off.
        self.provisional_for = horizon + 2 * HOUR
        self._counted = {start: self._count(hour) for start, hour in self._hours.items()}
        self._totals: dict[datetime, Totals] = {}  # worked out since the last change

    def snapshot(self) -> Past:
        return Past(dict(self._hours), dict(self._nowcasts), None, self._began, self._antecedent)

    def __contains__(self, start: datetime) -> bool:
        return start in self._hours

    @property
    def starts(self) -> list[datetime]:
        return sorted(self._hours)

    def before(self, start: datetime) -> datetime | None:
        return max((time for time in self._hours if time < start), default=None)

    def begin(self, began: Hours) -> None:
        """Say where each basin's record begins. No hour before that counts as a gap."""
        self._began = began
        self._totals.clear()

    @property
    def latest(self) -> datetime | None:
        return max(self._hours, default=None)

    def is_revisable(self, start: datetime) -> bool:
        """Whether all that this hour's totals need is still held."""
        return start >= max(self._hours, default=start) - self._revisable

    def regions(self, start: datetime) -> dict[str, Array]:
        return self._hours[start].regions if start in self._hours else {}

    def counted(self, start: datetime) -> Counted | None:
        return self._counted.get(start)

    def add(
        self, start: datetime, region: str, sums: Array, revision: int, source: str = ""
    ) -> list[datetime]:
        """Take in a map's sums. Returns the hours whose readings change, in order."""
        earlier = self._hours.get(start) or BasinHour({}, np.zeros(self._basins, np.float32), -1)
        if revision < earlier.map_revisions.get(region, 0):  # the archive refuses it too
            return []
        taken = earlier.regions.get(region) if region in earlier.map_revisions else None
        if taken is not None and np.array_equal(taken, sums):
            return []
        # An hour that was recalled from rain.csv has no regions to add this one to.
        others = {name: each for name, each in earlier.regions.items() if name}
        revisions = earlier.map_revisions | {region: revision}
        regions = others | {region: sums}
        self._put(start, replace(earlier, regions=regions, map_revisions=revisions, source=source))
        changed = [t for t in self.starts if start <= t < start + LONGEST]
        for time in changed:
            hour = self._hours[time]
            self._hours[time] = replace(
                hour, wetness=self._wetness(time), revision=hour.revision + 1
            )
        return changed

    def recall(self, hours: Mapping[datetime, BasinHour], antecedent: Antecedent | None) -> None:
        """Take in hours that were published before, or missed. Their wetness is worked out here."""
        self._antecedent = antecedent or self._antecedent
        for start in sorted(hours):
            self._put(start, hours[start])
            self._hours[start] = replace(hours[start], wetness=self._wetness(start))

    def restate(self, hours: Mapping[datetime, BasinHour]) -> None:
        """Put these in place of hours that it holds, and work out the wetness from there on."""
        if hours:
            later = {start: hour for start, hour in self._hours.items() if start > min(hours)}
            self.recall({**later, **hours}, None)

    def adopt(self, hours: Mapping[datetime, BasinHour], antecedent: Antecedent) -> None:
        """Like `restate`, when the rain before all the hours held may have changed too."""
        self.recall({**self._hours, **hours}, antecedent)

    def fill(self, added: Mask, hours: Mapping[datetime, BasinHour], before: Antecedent) -> None:
        """Give basins that were added the hours that are held, and the wetness before those."""
        began, wetness, previous = before.began, before.wetness, before.start
        for start in self.starts:
            hour = self._hours[start]
            regions, found = dict(hour.regions), hours[start].regions if start in hours else {}
            for name in regions.keys() & found.keys():
                fuller = added & (found[name][COVERAGE] > regions[name][COVERAGE])
                regions[name] = np.where(fuller, found[name], regions[name])
            self._put(start, replace(hour, regions=regions))
            counted = self._counted[start]
            if not found:  # an hour that is not archived is no gap in the observations
                began = np.where(counted.known, began, hour_number(start) + 1)
            wetness, previous = drained(wetness, start - previous) + counted.depth, start
            self._hours[start] = replace(
                self._hours[start], wetness=np.where(added, wetness, hour.wetness)
            )
        self.begin(began if self._began is None else np.where(added, began, self._began))

    def raise_revision(self, start: datetime, least: int) -> None:
        hour = self._hours[start]
        self._hours[start] = replace(hour, revision=max(hour.revision, least))

    def _put(self, start: datetime, hour: BasinHour) -> None:
        self._hours[start], self._counted[start] = hour, self._count(hour)
        self._totals.clear()

    def add_nowcast(self, after: datetime, region: str, sums: Array, hours: int) -> list[datetime]:
        """Take in the sums of a nowcast that follows the hour starting at `after`."""
        regions = self._nowcasts[after].regions if after in self._nowcasts else {}
        if region in regions and np.array_equal(regions[region], sums):
            return []
        self._nowcasts[after] = Nowcast({**regions, region: sums}, hours)
        if after not in self._hours:
            return []
        self._hours[after] = replace(self._hours[after], revision=self._hours[after].revision + 1)
        return [after]

    def totals(self, last: datetime) -> Totals:
        """Over each duration that ends with the hour starting at `last`."""
        if last not in self._totals:
            self._totals[last] = self._sum_back(last)
        return self._totals[last]

    def _sum_back(self, last: datetime) -> Totals:
        depth = np.empty((len(DURATIONS), self._basins), np.float32)
        missing = np.empty(depth.shape, np.uint8)
        unobserved = np.empty_like(missing)
        fallen, (known, observed) = np.zeros(self._basins), np.zeros((2, self._basins), np.uint8)
        for back in range(max(DURATIONS)):
            if counted := self._counted.get(last - back * HOUR):
                fallen += counted.depth
                known += counted.known
                observed += counted.observed
            if back + 1 in DURATIONS:
                index = DURATIONS.index(back + 1)
                depth[index], missing[index] = fallen, back + 1 - known
                unobserved[index] = back + 1 - observed
        durations = np.array(DURATIONS)[:, None]
        before_record = np.clip(durations - self._recorded(last), 0, durations)
        return Totals(depth, missing, unobserved > before_record)

    def _recorded(self, last: datetime) -> Hours:
        """For how many hours each basin has been recorded, up to and with this one."""
        return (
            hour_number(last) + 1 - (np.zeros(1, np.int64) if self._began is None else self._began)
        )

    def reading(self, start: datetime) -> Reading:
        hour, nowcast = self._hours[start], self._nowcasts.get(start)
        sums = _over_regions(hour.regions)
        age = ratio(sums[AGE], sums[AGE_COVERAGE])
        expected = np.full(self._basins, np.nan)
        if nowcast:
            ahead, reach = _over_regions(nowcast.regions)
            expected = np.where(reach >= self._min_coverage, ratio(ahead, reach), np.nan)
        return Reading(
            start,
            hour.revision,
            rain=ratio(sums[RAIN], sums[COVERAGE]).astype(np.float32),
            error=ratio(sums[ERROR], sums[ERROR_COVERAGE]).astype(np.float32),
            coverage=np.minimum(sums[COVERAGE], 1),
            totals=self.totals(start),
            nowcast=expected.astype(np.float32),
            nowcast_hours=nowcast.hours if nowcast else 0,
            wetness=np.where(self._counted[start].known, hour.wetness, np.float32(np.nan)),
            wetness_partial=self._recorded(start) < WETNESS_MEMORY // HOUR,
            overpass_age=np.where(sums[AGE_COVERAGE] >= self._min_coverage, age, np.nan).astype(
                np.float32
            ),
            provisional_until=start + self.provisional_for,
            source=hour.source,
        )

    def depth(self, hour: BasinHour) -> Array:
        """What an hour adds to totals and to wetness, in mm."""
        return self._count(hour).depth

    def _count(self, hour: BasinHour) -> Counted:
        """With too little of a basin seen, the rain on that part alone counts: a lower bound."""
        amount, coverage, unobserved = _over_regions(hour.regions)[[RAIN, COVERAGE, UNOBSERVED]]
        known = coverage >= self._min_coverage
        depth = np.where(known, ratio(amount, coverage), amount).astype(np.float32)
        return Counted(depth, known, coverage - unobserved >= self._min_coverage)

    def wetness_before(self, start: datetime) -> Array:
        if before := self.before(start):
            return drained(self._hours[before].wetness, start - HOUR - before)
        if (first := min(self._hours, default=None)) is None:
            return np.zeros(self._basins, np.float32)
        return np.maximum(self._hours[first].wetness - self._counted[first].depth, 0)

    def _wetness(self, start: datetime) -> Array:
        rain, before, given = self._counted[start].depth, self.before(start), self._antecedent
        if given and given.start < start and (before is None or before < given.start):
            return drained(given.wetness, start - given.start) + rain
        return drained(self._hours[before].wetness, start - before) + rain if before else rain

    def forget(self, current: datetime) -> None:
        """Keep what is near the newest hour, and near this one: old days may be fed in later."""
        anchors = (current, max(self._hours))

        def is_near(time: datetime, reach: timedelta) -> bool:
            return any(abs(anchor - time) <= reach for anchor in anchors)

        reach = self._revisable + LONGEST
        for time in [time for time in self._hours if not is_near(time, reach)]:
            del self._hours[time], self._counted[time]
        self._nowcasts = {t: n for t, n in self._nowcasts.items() if is_near(t, self._revisable)}


def _over_regions(regions: dict[str, Array]) -> Array:
    first, *others = (regions[name] for name in sorted(regions))
    return sum(others, first)
