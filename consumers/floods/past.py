"""What is remembered of each basin: its hours' sums, its nowcasts and its wetness."""

from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta

import numpy as np
from numpy.typing import NDArray

from streamer.clock import DAY, EPOCH, HOUR

Array = NDArray[np.float32]
Mask = NDArray[np.bool_]
Hours = NDArray[np.int64]  # a time for each basin, as from `hour_number`

# Of the antecedent precipitation index (Kohler and Linsley, "Predicting the runoff from storm
# rainfall"), for which 0.85 to 0.9 a day is usual.
WETNESS_KEPT_DAILY = 0.9
WETNESS_MEMORY = 28 * DAY  # rain older than this makes a twentieth of the index

# The rows of an hour's sums. Each quantity is followed by the share of the basin that has it.
RAIN, COVERAGE, ERROR, ERROR_COVERAGE, UNOBSERVED, AGE, AGE_COVERAGE = range(ROWS := 7)


def hour_number(time: datetime) -> int:
    return (time - EPOCH) // HOUR


def drained(wetness: Array, elapsed: timedelta) -> Array:
    return wetness * np.float32(WETNESS_KEPT_DAILY ** (elapsed / DAY))


@dataclass(frozen=True)
class BasinHour:
    """Sums over each basin's cells, weighted by share, from the map of each region."""

    regions: dict[str, Array]
    wetness: Array
    revision: int
    map_revisions: dict[str, int] = field(default_factory=dict)  # by region, unless recalled
    source: str = ""  # of another maker's rain


@dataclass(frozen=True)
class Antecedent:
    """The wetness in an hour that is not held, and where the record behind it begins."""

    start: datetime
    wetness: Array
    began: Hours


@dataclass(frozen=True)
class Nowcast:
    regions: dict[str, Array]  # rows: total rain, share with a total
    hours: int


@dataclass(frozen=True)
class Past:
    """A history's memory. Hours are keyed by their start, and a nowcast by the hour before it."""

    hours: dict[datetime, BasinHour] = field(default_factory=dict)
    nowcasts: dict[datetime, Nowcast] = field(default_factory=dict)
    first: datetime | None = None  # where the record begins, unless `began` says
    began: Hours | None = None  # the same for each basin
    antecedent: Antecedent | None = None

    def rearranged(self, positions: NDArray[np.intp]) -> "Past":
        """For another list of basins, given where each was in the old one, or -1 if it is new."""

        def moved(values: Array) -> Array:
            return np.where(positions < 0, np.float32(0), values[..., positions])

        def each(regions: dict[str, Array]) -> dict[str, Array]:
            return {region: moved(sums) for region, sums in regions.items()}

        def hour(held: BasinHour) -> BasinHour:
            # Older checkpoints have no rows for the age of the last overpass.
            whole = {r: np.pad(s, ((0, ROWS - len(s)), (0, 0))) for r, s in held.regions.items()}
            return replace(held, regions=each(whole), wetness=moved(held.wetness))

        if not self.hours:
            return Past()
        following = hour_number(max(self.hours)) + 1
        first = hour_number(self.first or min(self.hours))
        began = np.where(
            positions < 0, following, first if self.began is None else self.began[positions]
        )
        before = self.antecedent
        return Past(
            {t: hour(held) for t, held in self.hours.items()},
            {t: Nowcast(each(n.regions), n.hours) for t, n in self.nowcasts.items()},
            began=began,
            antecedent=before and Antecedent(before.start, moved(before.wetness), began),
        )
