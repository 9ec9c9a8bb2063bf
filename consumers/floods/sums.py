"""A rain map's fields, summed over each basin."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from consumers.floods.basins import Basins
from consumers.floods.past import AGE, ERROR, RAIN, ROWS, UNOBSERVED, Array
from consumers.floods.weights import Overlaps, Weights
from consumers.maps.product import NOW, Variable
from streamer.bus.messages.products import ProductTile
from streamer.bus.packed import Packed
from streamer.earth.grid import Grid

_QUALITY = "quality_flag"

Piece = tuple[Grid, Mapping[str, np.ndarray]]  # a tile or a whole map, and its fields


class Sums:
    def __init__(self, basins: Basins, product: str) -> None:
        self._basins = basins
        rate = "precipitation" + product.removeprefix("rain")
        self._rows = {rate: RAIN, f"{rate}_error": ERROR, "overpass_age": AGE}
        self.fields = (*self._rows, _QUALITY)  # of an hourly map, those that are used
        # These two follow a forward map. By the time of a smoothed one, they are out of date.
        self.nowcast, self.frames = f"{product}_nowcast", product + NOW
        self._nowcast_rate, self._frame_rate = f"{rate}_nowcast", rate + NOW
        self._overlaps: dict[float, Overlaps] = {}

    def weights(self, grid: Grid) -> Weights:
        if grid.step not in self._overlaps:
            self._overlaps[grid.step] = Overlaps(self._basins.shapes, grid.step)
        return self._overlaps[grid.step].on(grid)

    def needed_part(self, tile: ProductTile) -> ProductTile:
        """Tiles are held, and checkpointed, for as long as they can be revised."""
        used = *self.fields, self._nowcast_rate, self._frame_rate
        needed = used if self.weights(tile.grid).basins.size else ()
        fields = {name: tile.fields[name] for name in needed if name in tile.fields}
        for name, packed in fields.items():
            if len(packed.shape) == 3:  # of a forecast's steps, only their total is used
                fields[name] = Packed.of(packed.unpack().mean(axis=0))
        return replace(tile, fields=fields)

    def of_hour(self, pieces: Iterable[Piece], variables: Mapping[str, Variable]) -> Array:
        """The rows that `history` names."""
        sums, quality = np.zeros((ROWS, len(self._basins))), variables.get(_QUALITY)
        bits = {meaning: bit for bit, meaning in quality.flags.items()} if quality else {}
        for grid, fields in pieces:
            weights = self.weights(grid)
            for name in self._rows.keys() & fields.keys():
                row = self._rows[name]
                sums[row : row + 2, weights.basins] += weights.integrate(
                    weights.sample(fields[name])
                )
            if "no_infrared" in bits and _QUALITY in fields:  # carried on, with no observation
                flags, blind = (
                    weights.sample(fields[_QUALITY]).astype(np.int64),
                    bits["no_infrared"],
                )
                carried = flags & (blind | bits.get("overpass", 0)) == blind
                sums[UNOBSERVED, weights.basins] += weights.matrix @ carried
        return sums.astype(np.float32)

    def of_nowcast(self, pieces: Iterable[Piece], hours: int) -> Array:
        return self._depths(pieces, self._nowcast_rate, hours)

    def of_frame(self, pieces: Iterable[Piece], hours: float) -> Array:
        return self._depths(pieces, self._frame_rate, hours)

    def _depths(self, pieces: Iterable[Piece], rate: str, hours: float) -> Array:
        """Two rows: share × depth in mm, and share with data."""
        sums = np.zeros((2, len(self._basins)))
        for grid, fields in pieces:
            if rate in fields:
                weights = self.weights(grid)
                rates = weights.sample(fields[rate])
                sums[:, weights.basins] += weights.integrate(rates * hours)
        return sums.astype(np.float32)


def unpacked(tiles: Iterable[ProductTile]) -> Iterable[Piece]:
    return ((t.grid, {name: each.unpack() for name, each in t.fields.items()}) for t in tiles)
