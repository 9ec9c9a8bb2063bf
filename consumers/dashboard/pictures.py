"""A map as PNG pictures: whole in plain longitude and latitude, or as tiles."""

import io
import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from consumers.dashboard import colours
from consumers.dashboard.maps import Frame, Piece
from consumers.dashboard.mercator import Tile
from consumers.dashboard.replies import Legend, Peak, number
from streamer.earth.grid import Grid

WIDEST = 4096  # pixels; phones may refuse a larger picture
_BEYOND = "#04070c99"
_COLDEST_MATTERS = ("window_temperature", "cloud_top_temperature")

Image.preinit()  # or the first tile waits for Pillow to import its formats


class Raster:
    """A frame's cells as their places in a palette, ranked by which must stay in sight.

    Where a pixel spans several cells of rain, it shows the heaviest. No data ranks above dry.
    """

    def __init__(self, frame: Frame, pieces: Iterable[Piece], legend: Legend) -> None:
        self._grid, self.cells = frame.grid, math.prod(frame.grid.shape)
        self._keeps_peaks = frame.variable.units in ("mm/h", "mm") or colours.CHANCE in frame.field
        self._keeps_peaks &= legend.colours[0] == colours.CLEAR
        lowest, *others = legend.colours
        self._palette = [lowest, legend.missing, *others, colours.CLEAR]
        # 0 is beyond the map, 1 the lowest class, and 2 no data.
        count = len(legend.colours)
        ranks = bytes([1, *range(3, count + 2), 2, count + 2]).ljust(256)
        self._ranks = np.pad(np.full(frame.grid.shape, 2, np.uint8), (0, 1))
        peaks = []
        for grid, values in pieces:
            ranked = np.frombuffer(colours.classes(values, legend).tobytes().translate(ranks), "u1")
            frame.grid.paste(self._ranks[:-1, :-1], grid, ranked.reshape(grid.shape))
            if legend.kind == "scale":
                peaks.append(_peak(grid, values, frame.field in _COLDEST_MATTERS))
        self.peak = max(filter(None, peaks), key=lambda p: p.value * (-1) ** p.lowest, default=None)

    def whole(self) -> bytes:
        """One pixel for each cell, unless that would be more than `WIDEST` across."""
        shrink = math.ceil(max(self._grid.shape) / WIDEST)
        rows, columns = (
            ((np.arange(-(-size // shrink)) + 0.5) * size / -(-size // shrink)).astype(int)
            for size in self._grid.shape
        )
        return png(self._ranks[rows[::-1]][:, columns], [colours.CLEAR, *self._palette])

    def tile(self, tile: Tile, shade: bool) -> bytes:
        """With `shade`, what lies beyond the map is darkened, so that it does not look dry."""
        ranks = tile.sampled(self._ranks, self._grid, self._keeps_peaks)
        return png(ranks, [_BEYOND if shade else colours.CLEAR, *self._palette])


def _peak(grid: Grid, values: NDArray[np.floating], lowest: bool) -> Peak | None:
    extreme = (np.fmin if lowest else np.fmax).reduce(values, axis=None)
    if (value := number(extreme)) is None:
        return None
    row, column = np.unravel_index((values == extreme).argmax(), values.shape)
    return Peak(value=value, lat=grid.lat[row], lon=grid.lon[column], lowest=lowest)


def png(places: NDArray[np.uint8], palette: list[str]) -> bytes:
    """`places` is north first, and `palette` holds colours as #rrggbbaa."""
    picture = Image.fromarray(np.ascontiguousarray(places))
    picture.putpalette(b"".join(bytes.fromhex(colour[1:]) for colour in palette), "RGBA")
    file = io.BytesIO()
    picture.save(file, "PNG", compress_level=1)
    return file.getvalue()
