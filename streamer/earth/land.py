"""Where land is, to 0.025° (2.8 km), and the coastlines that are drawn on maps.

From NOAA's GLOBE elevation model and Natural Earth, both public domain; `tools/build_land.py`
rebuilds the two files. The mask stays run-length encoded in memory. Lakes count as water unless
`lakes_as_land` is set; Natural Earth's lakes include some that are often dry.
"""

from __future__ import annotations

from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamer.earth.sphere import KM_PER_DEGREE

if TYPE_CHECKING:
    from streamer.earth.grid import Bounds, Grid

CELLS_PER_DEGREE = 40
ROWS, COLUMNS = 180 * CELLS_PER_DEGREE, 360 * CELLS_PER_DEGREE
MOST_CHORDS = 15  # east-west lines along which a circle is measured
COAST_PIXELS = 1500  # across a map, for the default simplification of coastlines
_FILES = Path(__file__).parent / "data"


class _Mask:
    """Runs of water and land along the rows laid end to end, south row first, from 180°W."""

    def __init__(self, name: str) -> None:
        with np.load(_FILES / "land.npz") as file:
            runs = np.ascontiguousarray(file[name].T).view("<u4").ravel().astype(np.float64)
        self.edges = np.concatenate([[0], np.cumsum(runs)])
        runs[::2] = 0
        self._land_before = np.concatenate([[0], np.cumsum(runs)])
        self._row_land = np.diff(self._before(np.arange(ROWS + 1.0) * COLUMNS))

    def _before(self, position: NDArray) -> NDArray:
        return np.interp(position, self.edges, self._land_before)

    def count(self, row: NDArray, column: NDArray) -> NDArray:
        """A running count of land cells along a row, which goes on round the globe."""
        turns = np.floor(column / COLUMNS)
        return self._before((row - turns) * COLUMNS + column) + turns * self._row_land[row]


@cache
def _mask(lakes_as_land: bool) -> _Mask:
    return _Mask("land_and_lakes" if lakes_as_land else "land")


def _row(lat: NDArray) -> NDArray[np.int64]:
    return np.clip((lat + 90) * CELLS_PER_DEGREE, 0, ROWS - 1).astype(np.int64)


def _positions(lat: ArrayLike, lon: ArrayLike) -> tuple[NDArray, NDArray, NDArray[np.bool_]]:
    """Latitudes and fractional columns of the valid positions, and which those are."""
    lat, lon = np.broadcast_arrays(np.asarray(lat, np.float64), np.asarray(lon, np.float64))
    valid = (np.abs(lat) <= 90) & np.isfinite(lon)
    return lat[valid], (lon[valid] + 180) * CELLS_PER_DEGREE, valid


def is_land(lat: ArrayLike, lon: ArrayLike, *, lakes_as_land: bool = False) -> NDArray[np.bool_]:
    """Whether each position (degrees, any longitude, broadcast) is on land; False for NaN."""
    latitude, column, valid = _positions(lat, lon)
    cell = _row(latitude) * COLUMNS + np.floor(column) % COLUMNS
    land = np.zeros(valid.shape, bool)
    land[valid] = np.searchsorted(_mask(lakes_as_land).edges, cell, "right") % 2 == 0
    return land


def land_fraction(
    lat: ArrayLike, lon: ArrayLike, radius_km: ArrayLike, *, lakes_as_land: bool = False
) -> NDArray[np.float32]:
    """The share of land, 0 to 1, within a radius of each position; NaN for an invalid position.

    Above a radius of 20 km not every row of the mask is visited, so an islet can be missed.
    """
    latitude, column, valid = _positions(lat, lon)
    radius = np.broadcast_to(np.asarray(radius_km, np.float64), valid.shape)[valid]
    radius = np.fmax(radius / KM_PER_DEGREE, 1e-4)
    chords = int(min(np.ceil(2 * radius.max(initial=0) * CELLS_PER_DEGREE) + 1, MOST_CHORDS))
    mask = _mask(lakes_as_land)
    # In the mask's own order each search starts next to the last one: several times faster.
    order = np.argsort(_row(latitude) * COLUMNS + column)
    latitude, column, radius = latitude[order], column[order], radius[order]
    reach = radius * CELLS_PER_DEGREE / np.maximum(np.cos(np.radians(latitude)), 1e-6)
    offsets = (np.arange(chords) + 0.5) * 2 / chords - 1
    widths = np.sqrt(1 - offsets**2)
    share = np.zeros(latitude.shape)
    for offset, width in zip(offsets, widths, strict=True):
        row = _row(latitude + offset * radius)
        half = np.minimum(reach * width, COLUMNS / 2)
        on_land = mask.count(row, column + half) - mask.count(row, column - half)
        share[order] += on_land / (2 * half) * width
    fraction = np.full(valid.shape, np.nan, np.float32)
    fraction[valid] = _tidy(share / widths.sum())
    return fraction


def grid_land_fraction(grid: Grid, *, lakes_as_land: bool = False) -> NDArray[np.float32]:
    """The share of land, 0 to 1, in each cell of a grid. Keep the result: it is not cached."""
    mask = _mask(lakes_as_land)
    side = grid.step * CELLS_PER_DEGREE
    west = (grid.column * grid.step + 180) * CELLS_PER_DEGREE
    columns = west + side * np.arange(grid.columns + 1)
    fraction = np.empty((grid.rows, grid.columns), np.float32)
    for index in range(grid.rows):
        south = ((grid.row + index) * grid.step + 90) * CELLS_PER_DEGREE
        rows = np.arange(np.floor(south + 1e-6), np.ceil(south + side - 1e-6))
        height = np.minimum(rows + 1, south + side) - np.maximum(rows, south)
        counts = mask.count(np.clip(rows, 0, ROWS - 1).astype(np.int64)[:, None], columns)
        fraction[index] = _tidy(height @ np.diff(counts) / side**2)
    return fraction


def _tidy(fraction: NDArray) -> NDArray:
    """Remove rounding error, so that open sea is exactly 0 and inland exactly 1."""
    return np.clip(np.round(fraction, 4), 0, 1)


@cache
def _coast() -> NDArray:
    import shapely

    with np.load(_FILES / "coast.npz") as file:
        points = np.cumsum(file["steps"], axis=1).T * file["unit"]
        lengths = file["lengths"]
    return np.asarray(shapely.linestrings(points, indices=np.arange(len(lengths)).repeat(lengths)))


def coastlines(bounds: Bounds, tolerance: float | None = None) -> list[NDArray[np.float64]]:
    """Shores of seas and lakes within the bounds, each an (n, 2) array of longitude and latitude.

    Longitudes run on past 180 as those of the bounds do. Detail finer than `tolerance` degrees
    is dropped; by default, what a map 1,500 pixels wide would not show.
    """
    import shapely

    return [shapely.get_coordinates(line) for line in shores(bounds, tolerance)]


def shores(bounds: Bounds, tolerance: float | None = None) -> NDArray[np.object_]:
    """The same as shapely's lines."""
    import shapely

    west, south, north = bounds.west, bounds.south, bounds.north
    east = bounds.east if bounds.east > west else bounds.east + 360
    if tolerance is None:
        tolerance = max(east - west, north - south) / COAST_PIXELS
    whole = _coast()[shapely.length(_coast()) > 8 * tolerance]
    lines = []
    for turn in range(int((west + 180) // 360), int((east + 180) // 360) + 1):
        shift = 360.0 * turn
        inside = shapely.clip_by_rect(whole, west - shift, south, east - shift, north)
        parts = shapely.simplify(shapely.get_parts(inside), tolerance, preserve_topology=False)
        lines.append(shapely.transform(parts, partial(np.add, [shift, 0])) if turn else parts)
    found = np.concatenate(lines)
    return np.asarray(found[shapely.get_num_coordinates(found) > 1])
