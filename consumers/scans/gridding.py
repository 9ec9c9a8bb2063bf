"""Area averages of an image's pixels on a latitude-longitude grid.

Each cell's outline is projected into the image, and each pixel counts by the area that it shares
with that outline. So no cell is missed, however small it is beside the pixels, and the shares of
a cell that two strips see add up to one.
"""

from __future__ import annotations

import math
from collections import OrderedDict
from dataclasses import dataclass

import numba
import numpy as np
from numpy.typing import NDArray

from consumers.kernels.lanes import AHEAD, LANES, weighted_sums
from consumers.kernels.threads import Field
from streamer.earth.grid import Grid, Window
from streamer.earth.projection import LIMB_ZENITH, Geostationary, Projection, satellite_zenith

_FULL_WEIGHT = 255  # of a pixel wholly in a cell, or of a cell wholly in a pixel
_BOUNDS_SLACK = 0.3  # degrees; an image's bounds come from samples along its edge


@dataclass(frozen=True)
class Footprints:
    """Which pixels of an image make up each cell of a grid, and by how much."""

    grid: Grid  # just holds the cells that the image touches
    crop: Window  # the part of the image that those cells need
    width: int  # of the crop, or of the widest box if that is more
    cells: NDArray[np.int32]  # flat index in the grid of each cell touched
    firsts: NDArray[np.int32]  # flat index in the crop of the corner of each cell's box of pixels
    sizes: NDArray[np.uint16]  # (cell, 2): the box's lines, and its bands of LANES columns
    weights: NDArray[np.uint8]  # box by box, band by band, line by line
    totals: NDArray[np.float32]  # each cell's weight, with the part outside the image

    @staticmethod
    def of(projection: Projection, shape: tuple[int, int], region: Grid) -> Footprints | None:
        """None when the image sees nothing of `region`."""
        window = _window(projection, shape, region)
        if window is None:
            return None
        lat = (window.row + np.arange(window.rows + 1))[:, None] * window.step
        lon = (window.column + np.arange(window.columns + 1)) * window.step
        # From here on, pixel edges are whole numbers.
        y, x = (centred + 0.5 for centred in projection.pixel(lat, lon))
        top, bottom = _extent(y)
        left, right = _extent(x)
        touched = (bottom > 0) & (top < shape[0]) & (right > 0) & (left < shape[1])
        if isinstance(projection, Geostationary):
            zenith = satellite_zenith(window.lat[:, None], window.lon, projection.longitude)
            touched &= zenith <= LIMB_ZENITH
        row, column = np.nonzero(touched)
        if not row.size:
            return None
        order = np.argsort(top[touched] // (AHEAD // 2), kind="stable")  # as the pixels are stored
        row, column = row[order], column[order]
        outline = np.stack([x[row, column] for x in (top, bottom, left, right)], 1).astype(int)
        first, last = np.maximum(outline[:, ::2], 0), np.minimum(outline[:, 1::2], shape)
        corner, far = first.min(0), last.max(0)
        sizes = -((first - last) // (1, LANES))
        width = int(max(far[1] - corner[1], LANES * sizes[:, 1].max()))
        first[:, 1] = np.minimum(first[:, 1], corner[1] + width - LANES * sizes[:, 1])
        weights = np.zeros(LANES * sizes.prod(1).sum(), np.uint8)
        totals = np.empty(row.size, np.float32)
        ring = np.array([0, 1, window.columns + 2, window.columns + 1, 0])
        rings = (row * (window.columns + 1) + column)[:, None] + ring
        _weigh(y.ravel(), x.ravel(), rings, outline, first, sizes, shape, weights, totals)
        grid = window.window(slice(row.min(), row.max() + 1), slice(column.min(), column.max() + 1))
        return Footprints(
            grid,
            (slice(int(corner[0]), int(far[0])), slice(int(corner[1]), int(far[1]))),
            width,
            ((row - row.min()) * grid.columns + column - column.min()).astype(np.int32),
            ((first - corner) @ (width, 1)).astype(np.int32),
            sizes.astype(np.uint16),
            weights,
            totals,
        )

    @property
    def shape(self) -> tuple[int, int]:
        lines, columns = self.crop
        return lines.stop - lines.start, columns.stop - columns.start

    @property
    def nbytes(self) -> int:
        arrays = self.cells, self.firsts, self.sizes, self.weights, self.totals
        return sum(array.nbytes for array in arrays)

    def average(self, pixels: Field) -> tuple[Field, Field]:
        """Each cell's mean over the crop's finite pixels, and the share they cover."""
        mean, share = self._blank(np.nan), self._blank(0)
        self._fill(pixels, mean, share, None)
        return mean, share

    def average_and_least(self, pixels: Field) -> tuple[Field, Field, Field]:
        """Also each cell's least pixel, of those that lie mostly in it, or else its mean."""
        mean, share, least = self._blank(np.nan), self._blank(0), self._blank(np.nan)
        self._fill(pixels, mean, share, least.ravel())
        return mean, share, least

    def _blank(self, value: float) -> Field:
        return np.full(self.grid.shape, value, np.float32)

    def _fill(self, pixels: Field, mean: Field, share: Field, least: Field | None) -> None:
        layout = self.cells, self.firsts, self.sizes, self.weights, self.totals
        _average(self._flat(pixels), self.width, *layout, mean.ravel(), share.ravel(), least)

    def _flat(self, pixels: Field) -> Field:
        if pixels.shape != self.shape:
            raise ValueError(f"an image of {pixels.shape} is not the {self.shape} expected")
        if self.width > pixels.shape[1]:
            pixels = np.pad(pixels, ((0, 0), (0, self.width - pixels.shape[1])))
        return np.ascontiguousarray(pixels, np.float32).ravel()


class FootprintCache:
    """Footprints of the strips seen lately. A fixed scan pattern is worked out only once."""

    def __init__(self, region: Grid, most_bytes: int) -> None:
        self._region, self._room = region, most_bytes
        self._known: OrderedDict[tuple[Projection, tuple[int, int]], Footprints | None]
        self._known = OrderedDict()

    def get(self, projection: Projection, shape: tuple[int, int]) -> Footprints | None:
        key = projection, shape
        if key in self._known:
            self._known.move_to_end(key)
            return self._known[key]
        footprints = self._known[key] = Footprints.of(projection, shape, self._region)
        self._room -= _cost(footprints)
        while self._room < 0 and self._known:
            self._room += _cost(self._known.popitem(last=False)[1])
        return footprints


def _cost(footprints: Footprints | None) -> int:
    return 1000 + (footprints.nbytes if footprints else 0)


def _window(projection: Projection, shape: tuple[int, int], region: Grid) -> Grid | None:
    """The cells of `region` near the image, in the image's own longitudes."""
    box, step = projection.bounds(*shape), region.step
    if box is None:
        return None
    slack = _BOUNDS_SLACK if isinstance(projection, Geostationary) else 0
    row, column = (math.floor((edge - slack) / step + 0.01) for edge in (box.south, box.west))
    north, east = (math.ceil((edge + slack) / step - 0.01) for edge in (box.north, box.east))
    near = Grid(step, row, column, north - row, east - column)
    places = [here for here, _ in near.overlaps(region)]
    if not places:
        return None
    return near.window(places[0][0], places[0][1] if len(places) == 1 else slice(None))


def _extent(corner: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The pixel edges that enclose each cell along one axis; NaN if a corner is out of sight."""
    four = corner[:-1, :-1], corner[:-1, 1:], corner[1:, :-1], corner[1:, 1:]
    return np.floor(np.minimum.reduce(four)), np.ceil(np.maximum.reduce(four))


@numba.njit(cache=True, nogil=True, inline="always")
def _ramp_integral(x: float) -> float:
    """The integral of clip(x, 0, 1)."""
    inside = min(max(x, 0.0), 1.0)
    return 0.5 * inside * inside + max(x - 1.0, 0.0)


@numba.njit(error_model="numpy", inline="always")
def _sweep(tail_y: float, tail_x: float, head_y: float, head_x: float, steps: np.ndarray) -> None:
    """Add the signed area that each pixel has to the right of one side of a cell."""
    slope = (head_x - tail_x) / (head_y - tail_y)
    for line in range(int(min(tail_y, head_y)), math.ceil(max(tail_y, head_y))):
        y0, y1 = min(max(tail_y, line), line + 1), min(max(head_y, line), line + 1)
        if y0 == y1:
            continue
        x0, x1 = tail_x + slope * (y0 - tail_y), tail_x + slope * (y1 - tail_y)
        low, high = min(x0, x1), max(x0, x1)
        high, before = max(high, low + 1e-6), 0.0
        for column in range(int(low), int(high) + 1):
            share = 1 - (_ramp_integral(high - column) - _ramp_integral(low - column)) / (
                high - low
            )
            steps[np.uint64(line), np.uint64(column)] += (y1 - y0) * (share - before)
            before = share
        steps[np.uint64(line), np.uint64(int(high) + 1)] += (y1 - y0) * (1 - before)


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _weigh(
    y: np.ndarray,
    x: np.ndarray,
    rings: np.ndarray,
    outline: np.ndarray,
    firsts: np.ndarray,
    sizes: np.ndarray,
    shape: tuple[int, int],
    weights: np.ndarray,
    totals: np.ndarray,
) -> None:
    """The area that each pixel shares with each cell, by Green's theorem along the cell's sides."""
    tallest = widest = at = 0
    for cell in range(len(rings)):
        tallest = max(tallest, outline[cell, 1] - outline[cell, 0])
        widest = max(widest, outline[cell, 3] - outline[cell, 2])
    steps = np.zeros((tallest, widest + 2))  # of the area, from one pixel of a line to the next
    for cell in range(len(rings)):
        top, bottom = outline[cell, 0], outline[cell, 1]
        left, right = outline[cell, 2], outline[cell, 3]
        for side in range(4):
            tail, head = rings[cell, side], rings[cell, side + 1]
            _sweep(y[tail] - top, x[tail] - left, y[head] - top, x[head] - left, steps)
        a, b, c, d = rings[cell, 0], rings[cell, 1], rings[cell, 2], rings[cell, 3]
        cell_area = abs((x[c] - x[a]) * (y[d] - y[b]) - (x[d] - x[b]) * (y[c] - y[a])) / 2
        scale, total = _FULL_WEIGHT / min(max(cell_area, 1e-9), 1.0), 0
        for line in range(top, bottom):
            area, own = 0.0, np.uint64(line - top)
            for column in range(left, right + 2):
                area += steps[own, np.uint64(column - left)]
                steps[own, np.uint64(column - left)] = 0
                if column >= right:
                    continue
                weight = min(int(abs(area) * scale + 0.5), _FULL_WEIGHT)
                total += weight
                if 0 <= line < shape[0] and 0 <= column < shape[1]:
                    down, across = line - firsts[cell, 0], column - firsts[cell, 1]
                    row = across // LANES * sizes[cell, 0] + down
                    weights[np.uint64(at + row * LANES + across % LANES)] = weight
        at += LANES * sizes[cell, 0] * sizes[cell, 1]
        totals[cell] = total


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _average(
    pixels: np.ndarray,
    width: int,
    cells: np.ndarray,
    firsts: np.ndarray,
    sizes: np.ndarray,
    weights: np.ndarray,
    totals: np.ndarray,
    mean: np.ndarray,
    share: np.ndarray,
    least: np.ndarray | None,
) -> None:
    at = 0
    for cell in range(cells.size):
        total, seen, lowest, lines = (
            np.float32(0),
            np.float32(0),
            np.float32(np.inf),
            sizes[cell, 0],
        )
        for band in range(sizes[cell, 1]):
            sums = weighted_sums(pixels, firsts[cell] + band * LANES, width, weights, at, lines)
            total, seen, at = total + sums[0], seen + sums[1], at + LANES * lines
            lowest = min(lowest, sums[2])
        place, found = np.uint64(cells[cell]), total / seen
        mean[place], share[place] = found, seen / max(totals[cell], np.float32(1))
        if least is not None:
            least[place] = lowest if lowest < found else found
