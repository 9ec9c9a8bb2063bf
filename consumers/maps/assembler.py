"""Puts tiles from a product topic back together.

A revision sends only the tiles that changed, then a header that names every tile of the map with
the revision that last carried it. `Revisions` gives what each revision brought, to a reader that
keeps the rest itself. `Assembler` keeps the rest in memory, and gives whole maps.
"""

from collections.abc import Container
from dataclasses import dataclass, field
from datetime import datetime

import numpy as np

from consumers.maps.product import ProductMap
from streamer.bus.messages import Message
from streamer.bus.messages.products import MarginTile, ProductComplete, ProductTile
from streamer.earth.grid import Grid

MapKey = tuple[str, str, datetime]  # product, region, start
HeldTiles = dict[MapKey, dict[int, ProductTile]]  # each map's, by index


def key_of(message: ProductTile | ProductComplete) -> MapKey:
    return message.product, message.region, message.start


def with_margins(message: Message) -> Message:
    """For a reader that wants the margin of a split grid's region, as further tiles of its map."""
    return message.tile if isinstance(message, MarginTile) else message


def is_part_of(header: ProductComplete, index: int, revision: int) -> bool:
    """Whether this revision of a tile is the one that the header names."""
    return 0 <= index < len(header.tiles) and header.tiles[index] == revision


def lacking(header: ProductComplete, held: Container[tuple[int, int]]) -> list[int]:
    """The revision of each tile that the header names, unless its (index, revision) is held."""
    return [
        revision for index, revision in enumerate(header.tiles) if (index, revision) not in held
    ]


@dataclass(frozen=True)
class TiledMap:
    """One revision of a map, or a part of it, still compressed."""

    header: ProductComplete
    tiles: tuple[ProductTile, ...]  # in order
    margin: tuple[ProductTile, ...] = ()  # of a region of a split grid, if it was asked for

    @staticmethod
    def of(header: ProductComplete, held: dict[int, ProductTile]) -> "TiledMap":
        named = (t for _, t in sorted(held.items()) if is_part_of(header, t.index, t.revision))
        margin = (t for index, t in held.items() if index < 0 and t.revision == header.revision)
        return TiledMap(header, tuple(named), tuple(margin))

    @property
    def surroundings(self) -> Grid:
        """The map's grid, with its margin."""
        return Grid.holding([self.header.grid, *(tile.grid for tile in self.margin)])

    @property
    def lacking(self) -> list[int]:
        return lacking(self.header, {(tile.index, tile.revision) for tile in self.tiles})

    def field(self, name: str, grid: Grid | None = None) -> np.ndarray:
        """One field, on the map's grid or on another of the same step (NaN or 0 beyond the map)."""
        grid, sample = grid or self.header.grid, self.tiles[0].fields[name]
        return self._laid(name, grid, grid.blank(sample.dtype, sample.shape[:-2]))

    def unpack(self, grid: Grid | None = None) -> ProductMap:
        fields = {name: self.field(name, grid) for name in self.header.variables}
        return self._described(grid or self.header.grid, fields)

    def laid_over(self, earlier: ProductMap) -> ProductMap:
        """With the lacking tiles from an earlier revision, whose arrays are overwritten."""
        grid, under = earlier.grid, earlier.fields
        fields = {name: self._laid(name, grid, under[name]) for name in self.header.variables}
        return self._described(self.header.grid, fields)

    def _laid(self, name: str, grid: Grid, values: np.ndarray) -> np.ndarray:
        for tile in (*self.tiles, *(tile for tile in self.margin if name in tile.fields)):
            if grid.overlaps(tile.grid):
                grid.paste(values, tile.grid, tile.fields[name].unpack())
        return values

    def _described(self, grid: Grid, fields: dict[str, np.ndarray]) -> ProductMap:
        header = self.header
        return ProductMap(
            product=header.product,
            start=header.start,
            end=header.end,
            grid=grid,
            fields=fields,
            variables=header.variables,
            attributes=header.attributes,
            degraded=header.degraded,
            revision=header.revision,
            region=header.region,
            issued=header.issued,
            final=header.final,
        )


class Revisions:
    """Holds a tile only until its header comes."""

    def __init__(self, held: HeldTiles | None = None) -> None:
        self._tiles = _copied(held or {})

    def add(self, message: Message) -> TiledMap | None:
        """For a header: the tiles that came with it."""
        if isinstance(message, ProductTile):
            self._tiles.setdefault(key_of(message), {})[message.index] = message
        elif isinstance(message, ProductComplete):
            return TiledMap.of(message, self._tiles.pop(key_of(message), {}))
        return None

    def snapshot(self) -> HeldTiles:
        return _copied(self._tiles)


@dataclass(frozen=True)
class Assembled:
    """An assembler's memory, for its consumer's snapshot."""

    tiles: HeldTiles = field(default_factory=dict)
    ends: dict[MapKey, datetime] = field(default_factory=dict)


class Assembler:
    """Keeps the tiles of the maps that can still be revised."""

    def __init__(self) -> None:
        self.restore(Assembled())

    def __contains__(self, key: MapKey) -> bool:
        return key in self._tiles

    def add(self, message: Message) -> TiledMap | None:
        """The whole map that this message completes, if any.

        A reader that starts mid-topic gets nothing for a revision whose other tiles it missed.
        """
        if not isinstance(message, ProductTile | ProductComplete):
            return None
        key = key_of(message)
        held = self._tiles.setdefault(key, {})
        if isinstance(message, ProductTile):
            held[message.index] = message
            return None
        self._ends[key] = message.end
        for other, end in list(self._ends.items()):
            if other[:2] == key[:2] and end + message.keep < message.end:
                del self._ends[other], self._tiles[other]
        tiled = TiledMap.of(message, held)
        return tiled if tiled.tiles and not tiled.lacking else None

    def snapshot(self) -> Assembled:
        return Assembled(_copied(self._tiles), dict(self._ends))

    def restore(self, assembled: Assembled) -> None:
        self._tiles, self._ends = _copied(assembled.tiles), dict(assembled.ends)


def _copied(held: HeldTiles) -> HeldTiles:
    return {key: dict(tiles) for key, tiles in held.items()}
