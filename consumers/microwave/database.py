"""The no-rain database: how each 1° cell of land scatters when no rain falls on it.

Each instrument learns its own from the stream. A day's sums are integers and take nothing from
the weather or from what was learned before, so the order of arrival cannot change them. A day
counts only for overpasses so much later that no more of it can come.
"""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np

from consumers.microwave.scene import INLAND, Scene
from consumers.microwave.signals import signal
from streamer.clock import DAY_SECONDS
from streamer.earth.grid import Bounds, Grid

GRID = Grid.covering(Bounds(-180, -90, 180, 90), 1.0)
HALF_LIFE, FORGOTTEN = 15, 150  # days
AHEAD = timedelta(hours=3)  # a replayed orbit is sent at its start, before most of its scans
# K: the index's mean and standard deviation over all rainless land, for imagers and sounders.
USUAL = {False: (-2.0, 3.2), True: (2.0, 5.5)}
CALM = 3.5  # standard deviations; a higher index is rain, unless it is there day after day
LASTING_SHARE, LASTING_DAYS = 0.5, 4.0
MARGIN = 2.0  # K by which a cell's threshold rises for each K of spread beyond the usual
TOLERANCE = 1.5  # K of mean excess that are let be: light rain adds that much to a wet month
DOUBT_DAYS = 2.0  # the usual values weigh as much as this many days
FULL_DAY = 10  # pixels in a cell
SNOW_LIKE = 4.0  # K of excess which, in the cold, means snow

_STEP, _LARGEST = 0.25, 60.0  # K
_SHAPE = (2, 3, GRID.rows * GRID.columns)  # calm or not; count, sum and sum of squares; cell


@dataclass(frozen=True)
class Learned:
    """One instrument's."""

    moments: np.ndarray  # of the days up to `day`, each of weight 1 and fading
    day: int  # since 1970
    recent: dict[int, np.ndarray]  # integer sums of each later day


def scattering_index(scene: Scene) -> np.ndarray:
    """In K: a channel that ice hardly dims, minus one that it does."""
    if scene.radiometer.sounder:
        return scene.channel("89v") - scene.channel("166v")
    return scene.channel("23v") - signal(scene.radiometer, scene.kelvin, "pct89")


class NoRainDatabase:
    def __init__(self, horizon: timedelta, learned: dict[str, Learned] | None = None) -> None:
        self._horizon = horizon
        self._learned = _copied(learned or {})
        self._excess: dict[str, tuple[int, np.ndarray]] = {}

    def learn(
        self,
        instrument: str,
        time: datetime,
        lat: np.ndarray,
        lon: np.ndarray,
        scene: Scene,
        counts: np.ndarray,
    ) -> None:
        """Each pixel is added as often as `counts` says. With −1 it is taken back."""
        index = scattering_index(scene)
        used = (scene.land >= INLAND) & np.isfinite(index)
        if not used.any():
            return
        usual, spread = USUAL[scene.radiometer.sounder]
        steps = np.rint(np.clip(index[used] - usual, -_LARGEST, _LARGEST) / _STEP)
        cells = 2 * _cells(lat[used], lon[used]) + (steps * _STEP > CALM * spread)
        cells, inverse = np.unique(cells, return_inverse=True)
        if instrument not in self._learned:
            self._learned[instrument] = Learned(np.zeros(_SHAPE, np.float32), 0, {})
        recent, day = self._learned[instrument].recent, int(time.timestamp() // DAY_SECONDS)
        if day not in recent:
            recent[day] = np.zeros(_SHAPE, np.int64)
        for power in range(3):
            added = np.bincount(inverse, counts[used] * steps**power).astype(np.int64)
            recent[day][cells % 2, power, cells // 2] += added

    def corrected(
        self, instrument: str, time: datetime, lat: np.ndarray, lon: np.ndarray, scene: Scene
    ) -> Scene:
        """The scene without the scattering that its ground shows on dry days."""
        if instrument not in self._learned:
            return scene
        day, sounder = self._last_day(time), scene.radiometer.sounder
        if instrument not in self._excess or self._excess[instrument][0] != day:
            known = _through(self._learned[instrument], day)
            moments = known.moments * _fading(day - known.day)
            self._excess[instrument] = day, _excess(moments, USUAL[sounder][1])
        excess = self._excess[instrument][1][_cells(lat, lon)] * (scene.land >= INLAND)
        if not excess.any():
            return scene
        dimmed = [role.startswith("166" if sounder else "89") for role in scene.radiometer.roles]
        kelvin = scene.kelvin + excess[:, None] * np.array(dimmed)
        return replace(scene, kelvin=kelvin, snow=np.maximum(scene.snow, excess > SNOW_LIKE))

    def advance(self, now: datetime) -> None:
        """Merge the days that every overpass still to come will count."""
        day = self._last_day(now - self._horizon)
        for instrument, learned in list(self._learned.items()):
            learned = self._learned[instrument] = _through(learned, day)
            if not learned.recent and day - learned.day > FORGOTTEN:
                del self._learned[instrument]
                self._excess.pop(instrument, None)

    def _last_day(self, time: datetime) -> int:
        return int((time - self._horizon - AHEAD).timestamp() // DAY_SECONDS) - 1

    def snapshot(self) -> dict[str, Learned]:
        return _copied(self._learned)


def _copied(learned: dict[str, Learned]) -> dict[str, Learned]:
    return {
        instrument: replace(one, recent={day: sums.copy() for day, sums in one.recent.items()})
        for instrument, one in learned.items()
    }


def _cells(lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    row, column, _ = GRID.locate(lat, lon)
    return row * GRID.columns + column


def _fading(days: int) -> np.float32:
    return np.float32(0.5 ** (max(days, 0) / HALF_LIFE) if days <= FORGOTTEN else 0)


def _through(learned: Learned, last: int) -> Learned:
    """With the days up to `last` merged, oldest first."""
    moments, merged, recent = learned.moments, learned.day, dict(learned.recent)
    for day in sorted(day for day in recent if day <= last):
        sums = recent.pop(day)
        means = sums / np.maximum(sums[:, 0].sum(0), FULL_DAY)
        moments, merged = moments * _fading(day - merged) + means.astype(np.float32), day
    return Learned(moments, merged, recent)


def _excess(moments: np.ndarray, usual_spread: float) -> np.ndarray:
    """K by which each cell's threshold lies above the usual one."""
    calm, stirred = moments
    days = calm[0] + stirred[0]
    lasting = (days >= LASTING_DAYS) & (stirred[0] >= LASTING_SHARE * days)
    weight, total, squares = calm + lasting * stirred
    mean = total / np.maximum(weight, 1e-6)
    spread = np.sqrt(np.maximum(squares / np.maximum(weight, 1e-6) - mean**2, 0))
    excess = _STEP * mean - TOLERANCE + MARGIN * np.maximum(_STEP * spread - usual_spread, 0)
    return np.maximum(excess, 0) * weight / (weight + DOUBT_DAYS)
