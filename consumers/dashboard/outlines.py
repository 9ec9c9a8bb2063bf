"""The basins that are watched: their names, thresholds and shapes."""

import json
import threading
from collections.abc import Sequence

import numpy as np
import shapely
from numpy.typing import NDArray

from consumers.dashboard.cache import Cache
from consumers.dashboard.mercator import Tile
from consumers.dashboard.places import compact
from streamer.bus.messages.floods import DURATIONS, SEVERITIES, BasinCatalogue

SMALLEST_DRAWN = 8  # pixels across; the page marks a smaller basin with a dot if it matters
_DECIMALS = 3  # of a degree, in the index
_BLOCK_ROOM = 1_000_000  # more than the basins in any block


class Catalogue:
    """One edition. The page knows a basin by its place in `names`.

    `index` is JSON: the edition, the names, and for each its west, south, east, north and a point
    inside. Shapes are read as they are needed.
    """

    def __init__(self, index: str, cache: Cache) -> None:
        self.index, self._cache, listed = index, cache, json.loads(index)
        self.edition: str = listed["edition"]
        self.names: list[str] = listed["names"]
        self.places = {name: place for place, name in enumerate(self.names)}
        self._boxes = np.reshape(listed["extents"], (-1, 6))[:, :4]
        self._read = np.full(len(self.names), None)

    def _shapes(self, places: NDArray[np.intp]) -> NDArray[np.object_]:
        unread = [self.names[place] for place in places[shapely.is_missing(self._read[places])]]
        query = "SELECT name, outline FROM basins WHERE name IN (SELECT value FROM json_each(?))"
        if rows := unread and self._cache.rows(query, (json.dumps(unread),)):
            names, outlines = zip(*rows, strict=True)
            self._read[[self.places[name] for name in names]] = _from_wkb(outlines)
        return self._read[places]

    def tile(self, tile: Tile) -> str:
        """As JSON: for each basin in the tile, its place and its rings in pixels."""
        box = tile.bounds(margin=8)
        west, south, east, north = (self._boxes + np.array([-1, -1, 1, 1]) / 2 / 10**_DECIMALS).T
        is_drawn = np.maximum(east - west, north - south) >= SMALLEST_DRAWN * tile.pixel_degrees
        is_drawn &= (north >= box.south) & (south <= box.north)
        found: dict[int, list[list[float]]] = {}
        for turn in (-360, 0, 360):
            left, right = box.west + turn, box.east + turn
            places = np.flatnonzero(is_drawn & (east >= left) & (west <= right))
            shapes = shapely.clip_by_rect(self._shapes(places), left, box.south, right, box.north)
            parts, owners = shapely.get_parts(shapes, return_index=True)
            rings, of_part = shapely.get_rings(parts, return_index=True)
            rings = shapely.simplify(rings, tile.pixel_degrees / 2, preserve_topology=False)
            turned = Tile(tile.zoom, tile.x + turn // 360 * 2**tile.zoom, tile.y, tile.size)
            for place, ring in zip(places[owners[of_part]], turned.traced(rings), strict=True):
                found.setdefault(int(place), []).append(ring)
        return compact(list(found.items()))

    def geojson(self) -> str:
        shapes = self._shapes(np.arange(len(self.names)))
        geometries = shapely.to_geojson(shapely.transform(shapes, lambda xy: xy.round(5)))
        inside = _inside(shapes).round(5).tolist()
        facts = [json.dumps({"name": name, "inside": inside[n]}) for name, n in self.places.items()]
        features = (
            f'{{"type":"Feature","properties":{properties},"geometry":{geometry}}}'
            for properties, geometry in zip(facts, geometries, strict=True)
        )
        return f'{{"type":"FeatureCollection","features":[{",".join(features)}]}}'


def _from_wkb(outlines: Sequence[bytes]) -> NDArray[np.object_]:
    return np.asarray(shapely.from_wkb(np.array(outlines, object)))


def _inside(shapes: NDArray[np.object_]) -> NDArray[np.float64]:
    return np.asarray(shapely.get_coordinates(shapely.point_on_surface(shapes)))


class Outlines:
    def __init__(self, cache: Cache) -> None:
        self._cache, self._loading = cache, threading.Lock()
        self._catalogue = Catalogue(compact({"edition": "", "names": [], "extents": []}), cache)

    def add(self, block: BasinCatalogue) -> None:
        limits = [json.dumps(each) for each in block.thresholds.astype(float).round(1).tolist()]
        rows = [
            (name, block.edition, block.block * _BLOCK_ROOM + n, block.outlines[n], limits[n])
            for n, name in enumerate(block.names)
        ]
        with self._cache.transaction() as cache:
            cache.executemany("REPLACE INTO basins VALUES (?, ?, ?, ?, ?)", rows)
            if block.block == block.blocks - 1:
                cache.execute("DELETE FROM basins WHERE edition != ?", (block.edition,))
                cache.execute("REPLACE INTO facts VALUES ('edition', ?)", (block.edition,))
        self.catalogue()  # so that no page has to wait for a new edition's index

    def edition(self) -> str:
        return str(self._cache.fact("edition") or "")

    def catalogue(self) -> Catalogue:
        with self._loading:
            if (edition := self.edition()) != self._catalogue.edition:
                stored = self._cache.fact("basin index")
                known = stored and Catalogue(stored, self._cache)
                is_current = known and known.edition == edition
                self._catalogue = known if is_current else self._indexed(edition)
            return self._catalogue

    def _indexed(self, edition: str) -> Catalogue:
        rows = sorted(self._cache.rows("SELECT position, name, outline FROM basins"))
        shapes = _from_wkb([outline for _, _, outline in rows])
        extents = np.c_[shapely.bounds(shapes), _inside(shapes)].round(_DECIMALS).tolist()
        index = compact({"edition": edition, "names": [r[1] for r in rows], "extents": extents})
        self._cache.change("REPLACE INTO facts VALUES ('basin index', ?)", (index,))
        return Catalogue(index, self._cache)

    def thresholds(self, name: str) -> dict[int, dict[str, float]] | None:
        """By duration and severity."""
        found = self._cache.rows("SELECT thresholds FROM basins WHERE name = ?", (name,))
        if not found:
            return None
        limits = zip(DURATIONS, json.loads(found[0][0]), strict=True)
        return {hours: dict(zip(SEVERITIES, mm, strict=True)) for hours, mm in limits}
