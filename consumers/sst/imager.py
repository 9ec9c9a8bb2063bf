"""An imager's best view of each sea cell in an hour.

A view is packed into one integer whose order is that of merit: the clearer, then the warmer.
Keeping the greatest is then the same whatever the order of the strips, and however they repeat.
"""

import math
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from consumers.sst.views import Instrument, Views, secant
from streamer.bus.messages.gridded import ClearSea
from streamer.bus.packed import Packed
from streamer.earth.grid import Grid
from streamer.earth.land import grid_land_fraction

LEAST_SHARE = 0.1  # of a cell; a smaller gap in cloud is seldom truly clear
_SPARSE_SHARE = 0.5
# A cell that is not wholly clear holds unseen cloud if it is this much colder than one near it.
_CLEAR_SHARE, _CLOUD_EDGE, _NEIGHBOURHOOD = 0.85, 1.0, 0.3  # 1, K, degrees
_SHARE_LEVELS = 10  # coarse, so that the warmest of the nearly clear scans wins
_STEP = 0.01  # K or degrees
_DIFFERENCE_OFFSET = 100.0  # K
_PLAUSIBLE_WINDOW, _PLAUSIBLE_DIFFERENCE = (260.0, 320.0), (-2.0, 12.0)  # K


@dataclass(frozen=True)
class BestViews:
    cells: Packed  # rising flat indices into the site's grid
    merits: Packed  # uint64: share, window, split difference and zenith, 16 bits each

    @staticmethod
    def of(strip: ClearSea, grid: Grid) -> "BestViews | None":
        """None if the strip misses the grid."""
        cells, merits = [], []
        for here, there in grid.overlaps(strip.grid):
            window, difference = strip.window[there], strip.split_difference[there]
            share, zenith = strip.clear_share[there], strip.satellite_zenith[there]
            good = (share >= LEAST_SHARE) & (zenith >= 0) & (zenith < 90)
            good &= (window > _PLAUSIBLE_WINDOW[0]) & (window < _PLAUSIBLE_WINDOW[1])
            good &= (difference > _PLAUSIBLE_DIFFERENCE[0]) & (
                difference < _PLAUSIBLE_DIFFERENCE[1]
            )
            row, column = np.nonzero(good)
            cells.append((row + here[0].start) * grid.columns + column + here[1].start)
            parts = (
                zenith[good] / _STEP,
                (difference[good] + _DIFFERENCE_OFFSET) / _STEP,
                window[good] / _STEP,
                np.minimum(share[good], 1) * _SHARE_LEVELS,
            )
            merits.append(np.rint(np.stack(parts, axis=1)).astype("<u2").view("<u8").ravel())
        return _best(cells, merits) if cells else None

    @staticmethod
    def merged(parts: "list[BestViews]") -> "BestViews":
        if len(parts) == 1:
            return parts[0]
        return _best([p.cells.unpack() for p in parts], [p.merits.unpack() for p in parts])

    def views(self, grid: Grid, hour: datetime) -> Views:
        """Those of open sea, timed at the middle of the hour."""
        cells, merits = self.cells.unpack(), self.merits.unpack()
        wet = open_sea(grid).ravel()[cells]
        row, column = np.divmod(cells[wet], grid.columns)
        zenith, difference, window, share = merits[wet].view("<u2").reshape(-1, 4).T
        window, share = window * np.float32(_STEP), share / _SHARE_LEVELS
        difference = difference * np.float32(_STEP) - np.float32(_DIFFERENCE_OFFSET)
        never = np.zeros(row.size, bool)
        views = Views(
            time=np.full(row.size, (hour + timedelta(minutes=30)).timestamp()),
            latitude=grid.lat.astype(np.float32)[row],
            longitude=grid.lon.astype(np.float32)[column],
            air_mass=secant(zenith * np.float32(_STEP)),
            night=never,  # the split window sees no sunlight
            temperature=np.stack([window, window - difference], axis=1),
            sparse=share < _SPARSE_SHARE,
            cleared=never,
        )
        shortfall = _below_neighbours(row, column, window + difference, grid.step)
        return views[(share >= _CLEAR_SHARE) | (shortfall < _CLOUD_EDGE)]


def _below_neighbours(row: NDArray, column: NDArray, warmth: NDArray, step: float) -> NDArray:
    """How much colder each cell is than the warmest near it, in K."""
    if not row.size:
        return warmth
    row, column = row - row.min(), column - column.min()
    image = np.zeros((row.max() + 1, column.max() + 1), np.float32)
    image[row, column] = warmth
    size = 2 * max(round(_NEIGHBOURHOOD / step), 1) + 1
    return np.asarray(ndimage.maximum_filter(image, size)[row, column] - warmth)


def _best(cells: list[NDArray], merits: list[NDArray]) -> BestViews:
    cell, merit = np.concatenate(cells).astype(np.int32), np.concatenate(merits)
    order = np.argsort(cell, kind="stable")  # the parts are sorted already, which this exploits
    cell, merit = cell[order], merit[order]
    starts = np.flatnonzero(np.diff(cell, prepend=-1))
    best = np.maximum.reduceat(merit, starts) if starts.size else merit
    return BestViews(Packed.of(cell[starts]), Packed.of(best))


def sample_grid(whole: Grid, regions: int) -> Grid:
    """Coarser, so that it has no more cells than one of the regions."""
    least, half = math.ceil(math.sqrt(regions)), whole.around // 2
    stride = next((n for n in range(least, half) if half % n == 0), 1)
    return Grid.covering(whole.bounds, whole.step * stride)


def thinned(strip: ClearSea, sample: Grid) -> ClearSea:
    """The cells at the centres of a coarser grid's, as if they were those."""
    grid = strip.grid
    stride = round(sample.step / grid.step)
    down, across = ((stride // 2 - first) % stride for first in (grid.row, grid.column))
    names = "window", "split_difference", "clear_share", "satellite_zenith"
    fields = {name: getattr(strip, name)[down::stride, across::stride] for name in names}
    corner = (grid.row + down) // stride, (grid.column + across) // stride
    return replace(strip, grid=Grid(sample.step, *corner, *fields["window"].shape), **fields)


def instrument_of(strip: ClearSea) -> Instrument:
    wavelengths = round(strip.window_wavelength, 2), round(strip.split_wavelength, 2)
    return Instrument(strip.platform, strip.sensor, wavelengths)


@lru_cache(maxsize=2)
def open_sea(grid: Grid) -> NDArray[np.bool_]:
    """The cells that hold no land and no lake."""
    return np.asarray(grid_land_fraction(grid, lakes_as_land=True) == 0)
