"""A strip's gridded values, cut into messages."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from consumers.kernels.threads import Field
from consumers.retrievals import added
from consumers.retrievals.blocks import only_where
from consumers.retrievals.retrieved import FIELDS, Retrieved
from consumers.scans.gridding import Footprints
from streamer import limits
from streamer.bus.messages.gridded import ClearSea, InfraredTile
from streamer.bus.messages.retrievals import Quantised, RetrievalTile
from streamer.bus.messages.scans import Strip
from streamer.earth.grid import Grid, Window
from streamer.earth.projection import Geostationary, satellite_zenith
from streamer.imagers import Role

_STEPS = {"coverage": 2**-8, "flags": 1} | {name: row.step for name, row in FIELDS.items()}
_INFRARED_STEPS = {"cloud": 2**-3, "split_difference": 2**-2, "coldest": 2**-1}  # 1, K and K


def _parts(grid: Grid, cell_bytes: int) -> list[tuple[Grid, Window]]:
    """Pieces that each fit a message. A grid of no rows is one piece."""
    most = limits.TILE_BYTES // cell_bytes
    rows = max(min(grid.rows, math.isqrt(most)), 1)
    columns = most // rows
    places = [
        (slice(row, row + rows), slice(column, column + columns))
        for row in range(0, max(grid.rows, 1), rows)
        for column in range(0, max(grid.columns, 1), columns)
    ]
    return [(grid.window(*place), place) for place in places]


def _rounded(values: Field, step: float) -> Field:
    """A step that is a power of two leaves the low bytes zero, and they pack to nothing."""
    return np.asarray(np.rint(values / step) * step)


def satellite_longitude(strip: Strip) -> float | None:
    return strip.projection.longitude if isinstance(strip.projection, Geostationary) else None


def infrared_tiles(
    strip: Strip, grid: Grid, fields: dict[str, Field], coverage: Field, rank: int = 0
) -> Iterator[InfraredTile]:
    """`fields` holds "window", and any of the tile's optional fields."""
    temperature = _rounded(fields["window"], 2**-6)
    coverage = np.asarray(np.ceil(coverage * 256) / 256)
    steps = {name: step for name, step in _INFRARED_STEPS.items() if name in fields}
    cell_bytes = 2 * np.float32().itemsize + len(_INFRARED_STEPS) * np.uint16().itemsize
    pieces = _parts(grid, cell_bytes)
    for part, (piece, place) in enumerate(pieces, 1):
        yield InfraredTile(
            *(strip.platform, strip.area, strip.slot, strip.time, strip.number, strip.count),
            *(piece, temperature[place], coverage[place], satellite_longitude(strip)),
            part=part,
            parts=len(pieces),
            rank=rank,
            fields={name: Quantised.of(fields[name][place], step) for name, step in steps.items()},
            expected=strip.expected,
        )


def grid_infrared(
    window: Field, split: Field | None, footprints: Footprints
) -> tuple[dict[str, Field], Field]:
    """The fields of an infrared tile that need no retrieval, and each cell's coverage."""
    mean, coverage, coldest = footprints.average_and_least(window)
    fields = {"window": mean, "coldest": coldest}
    if split is not None:
        fields["split_difference"] = footprints.average(window - split)[0]
    return fields, coverage


def grid_retrievals(found: Retrieved, footprints: Footprints) -> dict[str, Field]:
    """The mean of each image, and the coverage of the first."""
    fields: dict[str, Field] = {}
    for name in (name for name in FIELDS if name in found.images):
        fields[name], share = footprints.average(found.images[name])
        fields.setdefault("coverage", share)
    return fields


def grid_flags(found: Retrieved, footprints: Footprints) -> Field:
    flags = np.full(footprints.grid.shape, found.flags, np.float32)
    for flag, marked in found.marks.items():
        flags += np.float32(flag) * (footprints.average(marked)[0] > 0.5)
    return flags


def retrieval_tiles(
    strip: Strip,
    bands: tuple[Role, ...],
    grid: Grid,
    fields: dict[str, Field],
    origins: dict[str, str],
) -> Iterator[RetrievalTile]:
    """The cut does not depend on the fields, so that each part replaces the same earlier one."""
    steps = _STEPS | {name: each.target.step for name, each in added.retrievals().items()}
    pieces = _parts(grid, len(steps) * np.dtype(np.uint16).itemsize)
    for part, (piece, place) in enumerate(pieces, 1):
        yield RetrievalTile(
            *(strip.platform, strip.sensor, strip.area, strip.slot, strip.time),
            segment=strip.number,
            segments=strip.count,
            part=part,
            parts=len(pieces),
            bands=bands,
            satellite_longitude=satellite_longitude(strip),
            grid=piece,
            fields={name: Quantised.of(a[place], steps[name]) for name, a in fields.items()},
            origins=origins,
            expected=strip.expected,
        )


def clear_sea_tiles(
    strip: Strip,
    footprints: Footprints,
    clear: NDArray[np.bool_],
    window: Field,
    split: Field,
    wavelengths: tuple[float, float],
) -> Iterator[ClearSea]:
    longitude = satellite_longitude(strip)
    if longitude is None or not clear.any():
        return
    kept = only_where(window, clear)
    temperature, share = footprints.average(kept)
    difference, _ = footprints.average(np.subtract(kept, split, out=kept))
    for piece, place in _parts(footprints.grid, 4 * np.dtype(np.float32).itemsize):
        if share[place].any():
            row, column = np.nonzero(share[place] > 0)
            zenith = np.full(piece.shape, np.nan, np.float32)
            zenith[row, column] = satellite_zenith(piece.lat[row], piece.lon[column], longitude)
            means = _rounded(temperature[place], 2**-8), _rounded(difference[place], 2**-8)
            view = _rounded(zenith, 2**-6), share[place]
            yield ClearSea(
                strip.platform, strip.sensor, strip.time, piece, *means, *view, *wavelengths
            )
