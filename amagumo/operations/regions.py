"""The margin around a grid, and the regions that `region.split` cuts it into.

The rain filter's motion vectors, pooled pixels and tiles are counted from the south-west corner of
its grid. Two grids give the same rain only if their corners lie a whole number of periods apart.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from itertools import count, pairwise, product
from string import ascii_lowercase
from typing import Any

from consumers.rain.science.blocks import NODE, TILE, block_cells
from consumers.runtime import Consumer, Effect, Part, Service, Site
from streamer.bus.messages import Message
from streamer.bus.topics import PRODUCT_TOPICS
from streamer.earth.grid import GSMAP_BOUNDS, Grid
from streamer.errors import InputError

_PERIOD = math.lcm(NODE, TILE)  # blocks, so about 8°: after this, nodes and tiles line up again
_REACH = 2 * TILE  # rain depends on what lies within this
_SURROUNDINGS = 30  # blocks that gauges, chances and the sea's analysis look beyond a region
_PATCH = 16  # blocks, after which the gauges' patches and the ensemble's pixels line up again


def _grid(step: float, south: int, west: int, north: int, east: int) -> Grid:
    """From its edges in cells, cut at the poles, and closed if it goes round the Earth."""
    return Grid.covering(Grid(step, south, west, north - south, east - west).bounds, step)


def with_margin(grid: Grid, degrees: float) -> Grid | None:
    """Widened, and then south and west to the lattice of the global grid. None if it needs none."""
    world, period = Grid.covering(GSMAP_BOUNDS, grid.step), _PERIOD * block_cells(grid.step)
    if not degrees or grid == world:
        return None
    wide = Grid.covering(grid.bounds.widened(degrees), grid.step)
    south = wide.row - (wide.row - world.row) % period
    west = wide.column - (wide.column - world.column) % period
    return _grid(grid.step, south, west, wide.row + wide.rows, wide.column + wide.columns)


def _around(region: Grid, whole: Grid, reach: int, period: int, end_period: int) -> Grid:
    """The cells of `whole` within `reach` blocks of a region, out to whole periods of blocks."""
    cells = block_cells(whole.step)

    def widened(first: int, size: int) -> tuple[int, int]:
        start, stop = first - reach * cells, first + size + reach * cells
        return start - start % (period * cells), stop + -stop % (end_period * cells)

    south, north = widened(region.row - whole.row, region.rows)
    west, east = widened((region.column - whole.column) % whole.around, region.columns)
    south, north = max(south, 0), min(north, whole.rows)
    if not whole.periodic:
        west, east = max(west, 0), min(east, whole.columns)
    row, column = whole.row, whole.column
    return _grid(whole.step, row + south, column + west, row + north, column + east)


def _cuts(first: int, size: int, parts: int, step: float) -> list[int]:
    """At whole degrees, so that the coarser cells of microwave and sea maps are not cut."""
    unit = next(round(n / step) for n in count(1) if math.isclose(n / step, round(n / step)))
    inner = (round((first + size * n / parts) / unit) * unit for n in range(1, parts))
    return [first, *inner, first + size]


def cut(grid: Grid, split: tuple[int, int]) -> dict[str, Grid]:
    """By name: a letter from the west, and a number from the south. None unless it is split."""
    if split == (1, 1):
        return {}
    across = _cuts(grid.column, grid.columns, split[0], grid.step)
    up = _cuts(grid.row, grid.rows, split[1], grid.step)
    if any(low >= high for cuts in (across, up) for low, high in pairwise(cuts)):
        cause = f"{grid.bounds} is too small to cut {split[0]} by {split[1]} at whole degrees."
        raise InputError("region.split", f"{cause} Ask for fewer regions.")
    columns, rows = zip(ascii_lowercase, pairwise(across), strict=False), enumerate(pairwise(up), 1)
    return {
        f"{letter}{number}": _grid(grid.step, south, west, north, east)
        for (letter, (west, east)), (number, (south, north)) in product(columns, rows)
    }


def sites_of(site: Site, with_surroundings: frozenset[str] = frozenset()) -> list[Site]:
    """One for each region of a split grid. These products are sent with their surroundings."""
    return [
        replace(
            site,
            grid=grid,
            region=name,
            computed=_around(grid, site.widened.grid, _REACH, _PERIOD, TILE),
            part=Part(
                site.grid, _around(grid, site.grid, _SURROUNDINGS, _PATCH, 1), with_surroundings
            ),
        )
        for name, grid in site.regions.items()
    ]


class _Confined:
    """A consumer of a product topic, which is given one region's messages alone."""

    def __init__(self, inner: Consumer, region: str) -> None:
        self._inner, self._region = inner, region

    def handle(self, message: Message) -> Iterable[Message | Effect]:
        is_own = getattr(message, "region", None) == self._region
        return self._inner.handle(message) if is_own else ()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._inner, name)


def confined(service: Service, region: str) -> Service:
    """A service as one region's: under a name of its own, and blind to the others' maps."""
    name = f"{service.name.removesuffix(f'.{region}')}.{region}"
    if service.inputs[0] not in PRODUCT_TOPICS:
        return replace(service, name=name)
    return replace(service, name=name, consumer=lambda: _Confined(service.consumer(), region))
