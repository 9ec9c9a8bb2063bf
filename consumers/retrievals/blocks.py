"""An image in square blocks. Whatever varies slowly is worked out once a block, then spread."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numba
import numpy as np

from consumers.retrievals.surroundings import COAST
from streamer.bus.packed import Packed
from streamer.earth.air import Array
from streamer.earth.land import is_land, land_fraction
from streamer.earth.sphere import KM_PER_DEGREE

SIDE = 16  # pixels
_BAND_PIXELS = 65_536  # worked on at a time, so that every field stays in the processor's cache

Locate = Callable[[Array, Array], tuple[Array, Array]]  # lines and columns to degrees


@dataclass(frozen=True)
class Blocks:
    """Values of blocks are flat along their last axis, row after row."""

    shape: tuple[int, int]  # rows and columns of blocks
    lat: Array  # of each block's middle; one in space has that of the nearest on the Earth
    lon: Array
    inland: Array  # there is no sea in it or in the blocks around
    surface: Packed  # uint8, of each pixel: WATER, LAND or COAST

    @staticmethod
    def of(locate: Locate, pixels: tuple[int, int]) -> Blocks | None:
        """None for an image that sees only space."""
        from scipy import ndimage

        line, column = (np.arange(0, size, SIDE) + (SIDE - 1) / 2 for size in pixels)
        lat, lon = np.broadcast_arrays(*locate(line[:, None], column))
        in_space = np.isnan(lat + lon)
        if in_space.all():
            return None
        corner_lat, corner_lon = locate(line[:, None] - SIDE / 2, column - SIDE / 2)
        east = ((corner_lon - lon + 180) % 360 - 180) * np.cos(np.radians(lat))
        reach = np.nan_to_num(np.hypot(corner_lat - lat, east), nan=2) * KM_PER_DEGREE
        nearest = tuple(ndimage.distance_transform_edt(in_space, None, False, True))
        lat, lon = lat[nearest].astype(np.float32), lon[nearest].astype(np.float32)
        share = land_fraction(lat, lon, 1.3 * reach)
        # Only the pixels of blocks near a shore are looked up one by one.
        land = _repeated(share > 0.5, pixels)
        near = np.nonzero(_repeated((share > 0) & (share < 1) & ~in_space, pixels))
        land[near] = is_land(*locate(*near))
        surface = np.where(beside(land) & beside(~land), np.uint8(COAST), land.view(np.uint8))
        ashore = land_fraction(lat, lon, 1.3 * reach, lakes_as_land=True) == 1
        inland = ~beside(~ashore)
        return Blocks(lat.shape, lat.ravel(), lon.ravel(), inland.ravel(), Packed.of(surface))

    def index(self, lines: Array, columns: Array) -> Array:
        """The block of each pixel at these lines and columns."""
        rows = (lines // SIDE * self.shape[1]).astype(np.int32)
        return rows[:, None] + (columns // SIDE).astype(np.int32)

    def repeated(self, values: Array, pixels: tuple[int, ...]) -> Array:
        """An image in which each pixel has its block's value."""
        return _repeated(values.reshape(self.shape), pixels)

    def spread(self, values: Array, surface: Array) -> Array:
        """As `Band.spread`, to a whole image."""
        return Band(self, slice(0, len(surface)), surface).spread(values).reshape(surface.shape)

    def bands(self, surface: Array) -> Iterator[Band]:
        lines, columns = surface.shape
        step = max(_BAND_PIXELS // (SIDE * columns), 1) * SIDE
        for first in range(0, lines, step):
            yield Band(self, slice(first, min(first + step, lines)), surface[first : first + step])


@dataclass(frozen=True)
class Band:
    """Some whole lines of the image. Its pixel arrays are flat."""

    blocks: Blocks
    lines: slice
    surface: Array

    def of(self, image: Array) -> Array:
        return image[self.lines].reshape(-1)

    def index(self) -> Array:
        lines = np.arange(self.lines.start, self.lines.stop)
        return self.blocks.index(lines, np.arange(self.surface.shape[1])).ravel()

    def spread(self, values: Array, *, larger_on_coast: bool = False) -> Array:
        """Bilinear interpolation. Of values for water and land, each pixel takes its own."""
        nodes = np.ascontiguousarray(values, np.float32).reshape(-1, *self.blocks.shape)
        pixels = np.empty(self.surface.shape, np.float32)
        _spread(nodes, self.surface, self.lines.start, larger_on_coast, pixels)
        return pixels.ravel()


def _repeated(blocks: Array, pixels: tuple[int, ...]) -> Array:
    return blocks.repeat(SIDE, axis=1)[:, : pixels[1]].repeat(SIDE, axis=0)[: pixels[0]]


def beside(marked: Array) -> Array:
    """Whether a pixel or any of its eight neighbours is marked."""
    padded = np.pad(marked, 1)
    rows = padded[:-2] | padded[1:-1] | padded[2:]
    return np.asarray(rows[:, :-2] | rows[:, 1:-1] | rows[:, 2:])


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _spread(nodes: Array, surface: Array, first: int, larger: bool, pixels: Array) -> None:
    kinds, rows, columns = nodes.shape
    # The rows of nodes above and below, each spread along a line that begins half a block early.
    around, held = np.empty((2, kinds, (columns + 1) * SIDE), np.float32), -1
    for line in range(len(pixels)):
        down = max((first + line + 0.5) / SIDE - 0.5, 0.0)
        row, share = min(int(down), rows - 1), np.float32(down - int(down))
        for next_row in range(row if held < 0 else held + 1, row + 2):
            for kind in range(kinds):
                _along(nodes[kind, min(next_row, rows - 1)], around[next_row % 2, kind])
        held, above, below = row + 1, around[row % 2], around[1 - row % 2]
        water_above, land_above = above[0, SIDE // 2 :], above[kinds - 1, SIDE // 2 :]
        water_below, land_below = below[0, SIDE // 2 :], below[kinds - 1, SIDE // 2 :]
        kind_of, out = surface[line], pixels[line]
        if kinds == 1:
            for x in range(out.size):
                out[x] = water_above[x] + share * (water_below[x] - water_above[x])
            continue
        for x in range(out.size):
            wet = water_above[x] + share * (water_below[x] - water_above[x])
            dry = land_above[x] + share * (land_below[x] - land_above[x])
            on_land = (kind_of[x] == 1) | ((kind_of[x] == COAST) & ((dry > wet) == larger))
            out[x] = dry if on_land else wet


@numba.njit(error_model="numpy", inline="always")
def _along(nodes: Array, line: Array) -> None:
    for gap in range(nodes.size + 1):
        left, right = nodes[max(gap - 1, 0)], nodes[min(gap, nodes.size - 1)]
        for step in range(SIDE):
            line[np.uint64(gap * SIDE + step)] = left + (right - left) * np.float32(
                (step + 0.5) / SIDE
            )


def only_where(image: Array, marked: Array) -> Array:
    """A float32 copy of the marked pixels, with NaN for the others."""
    kept = np.empty(image.shape, np.float32)
    _keep(image.ravel(), marked.ravel(), kept.ravel())
    return kept


@numba.njit(cache=True, nogil=True)
def _keep(image: Array, marked: Array, kept: Array) -> None:
    for x in range(kept.size):
        value = np.float32(image[x])
        kept[x] = value if marked[x] else np.float32(np.nan)


def neighbourhood(window: Array) -> tuple[Array, Array]:
    """The warmest and the coldest of each pixel and its eight neighbours. NaN is passed over."""
    warmest, coldest = np.empty_like(window), np.empty_like(window)
    _extremes(window, warmest, coldest)
    return warmest, coldest


@numba.njit(cache=True, nogil=True)
def _extremes(window: Array, warmest: Array, coldest: Array) -> None:
    lines, columns = window.shape
    high, low = np.empty(columns + 2, np.float32), np.empty(columns + 2, np.float32)
    for line in range(lines):
        for column in range(columns + 2):
            high[column], low[column] = -np.inf, np.inf
        for near in range(max(line - 1, 0), min(line + 2, lines)):
            values = window[near]
            for column in range(columns):
                value, most, least = values[column], high[column + 1], low[column + 1]
                high[column + 1] = value if value > most else most
                low[column + 1] = value if value < least else least
        warm, cold = warmest[line], coldest[line]
        for column in range(columns):
            warm[column] = max(high[column], high[column + 1], high[column + 2])
            cold[column] = min(low[column], low[column + 1], low[column + 2])
