"""The base map: land, coasts, borders, rivers and towns.

The last three are Natural Earth's, in the public domain. `tools/build_places.py` rebuilds them.
"""

import json
import math
import threading
from functools import cache, lru_cache, partial
from pathlib import Path

import numpy as np
import shapely
from numpy.typing import NDArray

from consumers.dashboard.mercator import Tile
from consumers.dashboard.pictures import png
from streamer.earth.grid import Bounds, Grid
from streamer.earth.land import CELLS_PER_DEGREE, coastlines, grid_land_fraction, is_land, shores

DEEPEST_PLAIN_ZOOM = 6  # a tile in plain longitude and latitude is 180° / 2^zoom a side
_PLAIN_PIXELS = 512
_LAND, _SHADES = "#212b3a", 16
_LAND_SHADES = [f"{_LAND}{round(255 * n / (_SHADES - 1)):02x}" for n in range(_SHADES)]
_FILE = Path(__file__).parent / "data" / "places.npz"
# For each kind of line, the zoom at which those of rank 0 appear. Each zoom adds two ranks.
_FIRST_ZOOMS = {"provinces": 2, "rivers": 1, "borders": 0, "disputed": 0}

# A view's tiles are asked for together, and each thread would load the same file for itself.
_drawing = threading.Lock()

compact = partial(json.dumps, separators=(",", ":"))


@cache
def _lines(kind: str) -> tuple[shapely.STRtree, NDArray[np.uint8]]:
    with np.load(_FILE) as file:
        points = np.cumsum(file[f"{kind}_steps"], axis=1).T * file["unit"]
        lengths, ranks = file[f"{kind}_lengths"], file[f"{kind}_ranks"]
    lines = shapely.linestrings(points, indices=np.arange(len(lengths)).repeat(lengths))
    return shapely.STRtree(lines), ranks


@lru_cache(maxsize=256)
def lines(tile: Tile) -> str:
    """As JSON: the lines of each kind, in pixels."""
    box, tolerance = tile.bounds(margin=2), tile.pixel_degrees / 2
    corners = box.west, box.south, box.east, box.north
    found = {}
    with _drawing:
        coasts = shores(tile.bounds(), tolerance)
        kinds = {kind: _lines(kind) for kind, first in _FIRST_ZOOMS.items() if tile.zoom >= first}
    for kind, (index, ranks) in kinds.items():
        near = index.query(shapely.box(*corners))
        near = near[ranks[near] <= 2 * (tile.zoom - _FIRST_ZOOMS[kind]) + 1]
        inside = shapely.get_parts(shapely.clip_by_rect(index.geometries[near], *corners))
        found[kind] = tile.traced(shapely.simplify(inside, tolerance, preserve_topology=False))
    return compact(found | {"coasts": tile.traced(coasts)})


@lru_cache(maxsize=256)
def land(tile: Tile) -> bytes:
    """No finer than the land mask: the page smooths it."""
    count = min(tile.size, math.ceil(tile.size * tile.pixel_degrees * CELLS_PER_DEGREE))
    centres = (np.arange(count) + 0.5) * tile.size / count
    with _drawing:
        ashore = is_land(tile.lat(centres)[:, None], tile.lon(centres))
    return png(ashore.astype(np.uint8), [_LAND_SHADES[0], _LAND_SHADES[-1]])


@cache
def towns() -> str:
    """As JSON columns, the most important first. Rank 0 is for the smallest map."""
    with np.load(_FILE) as file:
        lon, lat = (file["town_points"] * file["unit"]).round(3).tolist()
        names, ranks = file["town_names"].tobytes().decode().split("\n"), file["town_ranks"]
    return compact({"names": names, "lat": lat, "lon": lon, "ranks": ranks.tolist()})


def _plain_tile(zoom: int, column: int, row: int) -> Bounds:
    """Columns count from 180°W and rows from 90°S."""
    side = 180 / 2**zoom
    west, south = column * side - 180, row * side - 90
    return Bounds(west, south, west + side, south + side)


@lru_cache(maxsize=256)
def plain_land(zoom: int, column: int, row: int) -> bytes:
    """To go under a whole map's picture."""
    box = _plain_tile(zoom, column, row)
    pixels = min(_PLAIN_PIXELS, 2 ** math.ceil(math.log2(box.width * CELLS_PER_DEGREE)))
    share = grid_land_fraction(Grid.covering(box, box.width / pixels))
    return png(np.rint(share[::-1] * (_SHADES - 1)).astype(np.uint8), _LAND_SHADES)


@lru_cache(maxsize=256)
def plain_coast(zoom: int, column: int, row: int) -> str:
    """As JSON: for each line, its longitudes and latitudes in turn."""
    box = _plain_tile(zoom, column, row)
    found = coastlines(box, box.width / _PLAIN_PIXELS / 2)
    return compact([line.round(3).ravel().tolist() for line in found])
