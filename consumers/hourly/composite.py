"""An hour's tiles averaged over time, and over the satellites that see each cell."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cache

import numba
import numpy as np
from numpy.typing import NDArray

from consumers.kernels.threads import Field
from consumers.retrievals.retrieved import FIELDS, Over
from consumers.runtime import shelf
from streamer.bus.messages.retrievals import MISSING, RetrievalTile
from streamer.clock import HOUR
from streamer.earth import sun
from streamer.earth.grid import Grid
from streamer.earth.projection import satellite_zenith
from streamer.imagers import MOSAIC, MOSAIC_ZENITH

# A view counts as the cosine of its zenith angle to this power: at 60°, a sixteenth of the nadir's.
VIEW_POWER = 4
# A scan stands for the part of the hour that is nearest to it, but for no more than this.
REACH = timedelta(minutes=15)

_MERGED_ZENITH = 75.0  # degrees; so that merged infrared yields to a satellite's own bands
_MOSAIC_VIEW = np.float32(np.cos(np.radians(MOSAIC_ZENITH)) ** VIEW_POWER)
_LEAST_SHARE = np.float32(1e-3)  # a tile's cloud is rounded, and may hide a few pixels
_LEAST_SUN = np.float32(0.01)


@dataclass(frozen=True)
class Composite:
    means: dict[str, Field]  # by the names of the tiles' fields; NaN where nothing was known
    flags: NDArray[np.uint8]  # every bit that any tile set
    scans: Field  # how many saw each cell


def composite(tiles: Sequence[RetrievalTile], start: datetime, grid: Grid) -> Composite:
    """Tiles in the same order give the same result, to the bit."""
    totals: dict[str, Field] = defaultdict(lambda: np.zeros(grid.shape, np.float32))
    weights: dict[str, Field] = defaultdict(lambda: np.zeros(grid.shape, np.float32))
    flags, scans = np.zeros(grid.shape, np.uint8), np.zeros(grid.shape, np.float32)
    view = cache(_view)
    has_mosaic = any(tile.platform == MOSAIC.name for tile in tiles)
    room = np.full(grid.shape if has_mosaic else (), 1, np.float32)  # that the scans leave to it
    timed = zip(tiles, _spans(tiles, start), strict=True)
    for tile, span in sorted(timed, key=lambda pair: pair[0].platform == MOSAIC.name):
        if not (places := tile.fields and grid.overlaps(tile.grid)):
            continue
        shelf.release()  # the tiles that have been added
        coverage = np.fmax(tile.fields["coverage"].unpack(), 0)
        cloud = np.fmax(tile.fields["cloud"].unpack(), 0) if "cloud" in tile.fields else coverage
        worth = view(tile.grid, tile.satellite_longitude)
        for here, there in places if has_mosaic else ():
            if tile.platform == MOSAIC.name:
                coverage[there] *= room[here]
            else:
                left = 1 - (worth * (coverage > 0))[there] / _MOSAIC_VIEW
                room[here] = np.clip(left, 0, room[here])
        seen = coverage * worth * np.float32(span)
        for name in tile.fields.keys() - {"coverage", "flags"}:
            values, weight = tile.fields[name], seen * _share(name, cloud, tile)
            counts, sums = values.counts.unpack(), (totals[name], weights[name])
            for here, there in places:
                _add(
                    counts, values.step, weight, *sums, *(_edges(*place) for place in (there, here))
                )
        bits = tile.fields["flags"].counts.unpack().astype(np.uint8) * (coverage > 0)
        for here, there in places:
            flags[here] |= bits[there]
            scans[here] += coverage[there]
    with np.errstate(invalid="ignore"):
        for name, total in totals.items():
            total /= weights.pop(name)
    return Composite(dict(totals), flags, scans)


def _edges(rows: slice, columns: slice) -> tuple[int, int, int, int]:
    return rows.start, rows.stop, columns.start, columns.stop


@numba.njit(cache=True, nogil=True)
def _add(
    counts: np.ndarray,
    step: float,
    weight: np.ndarray,
    totals: np.ndarray,
    weights: np.ndarray,
    there: tuple[int, int, int, int],
    here: tuple[int, int, int, int],
) -> None:
    """Add the known values of a tile's cells `there` to the map's cells `here`."""
    for row in range(there[1] - there[0]):
        given, worth = counts[there[0] + row, there[2] :], weight[there[0] + row, there[2] :]
        total, sum_ = totals[here[0] + row, here[2] :], weights[here[0] + row, here[2] :]
        for column in range(there[3] - there[2]):
            share = worth[column] if given[column] != MISSING else np.float32(0)
            total[column] += share * np.float32(given[column]) * np.float32(step)
            sum_[column] += share


def _share(name: str, cloud: Field, tile: RetrievalTile) -> Field | np.float32:
    """What a field's value counts for, beside other scans of the same cell."""
    over = FIELDS[name].over if name in FIELDS else Over.ALL
    if over == Over.CLEAR:
        return np.maximum(1 - cloud, _LEAST_SHARE)
    if over == Over.CLOUD:
        return np.maximum(cloud, _LEAST_SHARE)
    if over == Over.SUNLIT:
        lat, lon = (axis.astype(np.float32) for axis in (tile.grid.lat, tile.grid.lon))
        return np.maximum(sun.cos_zenith(tile.time, lat[:, None], lon), _LEAST_SUN)
    return np.float32(1)


def _view(grid: Grid, longitude: float | None) -> Field:
    zenith = np.asarray(_MERGED_ZENITH)
    if longitude is not None:
        zenith = satellite_zenith(grid.lat[:, None], grid.lon, longitude)
    return np.asarray(np.square(np.cos(np.radians(zenith, dtype=np.float32))) ** (VIEW_POWER // 2))


def _spans(tiles: Sequence[RetrievalTile], start: datetime) -> list[float]:
    """The share of the hour that each tile stands for, among the scans of the same strip."""
    times: dict[tuple[str, str, int], set[datetime]] = defaultdict(set)
    for tile in tiles:
        times[tile.platform, tile.area, tile.segment].add(tile.time)
    spans = []
    for tile in tiles:
        others, time = times[tile.platform, tile.area, tile.segment], tile.time
        before = min([time - start, *((time - t) / 2 for t in others if t < time)])
        after = min([start + HOUR - time, *((t - time) / 2 for t in others if t > time)])
        spans.append(max((min(before, REACH) + min(after, REACH)) / HOUR, 1e-3))
    return spans
