"""The newest maps of every product, kept as the compressed tiles that they came in."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from consumers.dashboard.cache import Cache, loaded
from consumers.dashboard.replies import number
from consumers.maps.assembler import is_part_of, lacking
from consumers.maps.product import is_nowcast
from streamer.bus import codec
from streamer.bus.messages import Message
from streamer.bus.messages.products import ProductComplete, ProductTile, Variable
from streamer.bus.packed import Packed
from streamer.earth.grid import Grid

_MAP = "product = ? AND start = ? AND region = ?"

Piece = tuple[Grid, NDArray[np.float32]]  # a part of a frame, with NaN where there is no value


@dataclass(frozen=True)
class Frame:
    """One period of one field: a map, or one step of a forecast."""

    product: str
    field: str
    variable: Variable
    start: datetime
    end: datetime
    grid: Grid
    version: str  # differs whenever the values may
    headers: tuple[ProductComplete, ...] = ()  # one for each region
    step: int | None = None  # of a forecast

    @staticmethod
    def of(headers: Sequence[ProductComplete], field: str, step: int, steps: int) -> "Frame":
        first = headers[0]
        length = (first.end - first.start) / steps
        start = first.start + step * length
        grid = Grid.holding([header.grid for header in headers])
        version = "-".join(f"{h.issued.timestamp():.0f}.{h.revision}.{step}" for h in headers)
        is_forecast = steps > 1 or is_nowcast(first.product)
        return Frame(
            *(first.product, field, first.variables[field], start, start + length, grid, version),
            headers=tuple(headers),
            step=step if is_forecast else None,
        )

    def beside(self, field: str) -> "Frame":
        """Another field of the same map."""
        variable = self.headers[0].variables[field] if self.headers else self.variable
        return replace(self, field=field, variable=variable)


@lru_cache(maxsize=4096)
def _header(stored: bytes) -> ProductComplete:
    return loaded(ProductComplete, stored)


@lru_cache(maxsize=4096)
def stored_grid(stored: bytes) -> Grid:
    return loaded(Grid, stored)


class Maps:
    def __init__(self, cache: Cache, frames: int) -> None:
        self._cache, self._frames = cache, frames

    def record(self, message: Message) -> bool:
        if isinstance(message, ProductTile):
            self._add_tile(message)
        return isinstance(message, ProductComplete) and self._show(message)

    def _add_tile(self, tile: ProductTile) -> None:
        place = tile.region, tile.index, tile.revision
        with self._cache.transaction() as cache:
            for name, packed in tile.fields.items():
                content = math.prod(packed.shape[:-2]), codec.dumps(tile.grid), codec.dumps(packed)
                cache.execute(
                    "INSERT INTO tiles VALUES (?, ?, ?, ?, ?, ?, 0, ?, ?, ?)"
                    " ON CONFLICT (product, start, field, region, position, revision) DO UPDATE"
                    " SET steps = excluded.steps, grid = excluded.grid, packed = excluded.packed",
                    (tile.product, tile.start.timestamp(), name, *place, *content),
                )

    def _show(self, header: ProductComplete) -> bool:
        """Change to this revision in one step, unless some of its tiles were missed."""
        name = header.product, header.start.timestamp(), header.region
        with self._cache.transaction() as cache:
            query = f"SELECT DISTINCT position, revision, shown FROM tiles WHERE {_MAP}"
            held = {(row[0], row[1]): row[2] for row in cache.execute(query, name)}
            if lacking(header, held):
                return False
            for (position, revision), shown in held.items():
                tile = f"{_MAP} AND position = ? AND revision = ?", (*name, position, revision)
                if not is_part_of(header, position, revision):
                    cache.execute(f"DELETE FROM tiles WHERE {tile[0]}", tile[1])
                elif not shown:
                    cache.execute(f"UPDATE tiles SET shown = 1 WHERE {tile[0]}", tile[1])
            cache.execute("REPLACE INTO maps VALUES (?, ?, ?, ?)", (*name, codec.dumps(header)))
            oldest = cache.execute(
                "SELECT DISTINCT start FROM maps WHERE product = ?"
                " ORDER BY start DESC LIMIT 1 OFFSET ?",
                (header.product, self._frames - 1),
            ).fetchone()
            for table in ("maps", "tiles") if oldest else ():
                statement = f"DELETE FROM {table} WHERE product = ? AND start < ?"
                cache.execute(statement, (header.product, oldest[0]))
        return True

    def newest(self) -> dict[str, ProductComplete]:
        rows = self._cache.rows("SELECT product, max(start), header FROM maps GROUP BY product")
        return {product: _header(stored) for product, _, stored in rows}

    def frames(self, product: str, field: str) -> list[Frame]:
        """In order of time. Where forecasts overlap, the later one is used."""
        rows = self._cache.rows(
            "SELECT header, (SELECT steps FROM tiles WHERE product = maps.product"
            " AND start = maps.start AND field = ? AND region = maps.region AND shown LIMIT 1)"
            " FROM maps WHERE product = ? ORDER BY start, region",
            (field, product),
        )
        issues = defaultdict(list)
        for stored, steps in rows:
            if steps:
                header = _header(stored)
                issues[header.start, header.end, steps, header.grid.step].append(header)
        latest = {
            first + step * (last - first) / steps: (headers, step, steps)
            for (first, last, steps, _), headers in issues.items()
            for step in range(steps)
        }
        return [Frame.of(headers, field, *step) for _, (headers, *step) in sorted(latest.items())]

    def pieces(self, frame: Frame) -> Iterator[Piece]:
        """The frame's tiles in turn, since the whole of a global map is slow to handle."""
        with self._cache.transaction():  # so that a revision cannot come between the tiles
            stored = [(tile, self._packed(row)) for row, tile in self._tiles(frame)]
        return (
            (tile, _step(packed, frame.step).astype(np.float32, copy=False))
            for tile, packed in stored
        )

    def value(self, frame: Frame, lat: float, lon: float) -> float | None:
        with self._cache.transaction():
            for row, tile in self._tiles(frame):
                down, across, inside = tile.locate(lat, lon)
                if inside:
                    return number(_step(self._packed(row), frame.step)[down, across])
        return None

    def _tiles(self, frame: Frame) -> Iterator[tuple[int, Grid]]:
        for header in frame.headers:
            name = header.product, header.start.timestamp(), header.region
            query = f"SELECT rowid, grid FROM tiles WHERE {_MAP} AND field = ? AND shown"
            query += " ORDER BY position"
            for row, grid in self._cache.rows(query, (*name, frame.field)):
                yield row, stored_grid(grid)

    def _packed(self, row: int) -> Packed:
        stored = self._cache.rows("SELECT packed FROM tiles WHERE rowid = ?", (row,))[0][0]
        return loaded(Packed, stored)


def _step(packed: Packed, step: int | None) -> np.ndarray:
    values = packed.unpack()
    return np.asarray(values[step or 0] if values.ndim > 2 else values)
