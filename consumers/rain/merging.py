"""Scans that overlap, merged into one frame by how well each sees each cell."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from consumers.kernels import buffers
from consumers.kernels.threads import Field, Mask, cellwise, kernel
from streamer import cores
from streamer.bus.messages.gridded import InfraredTile
from streamer.bus.messages.retrievals import MISSING, Quantised
from streamer.bus.packed import Packed
from streamer.earth.grid import Grid
from streamer.imagers import MOSAIC, MOSAIC_LONGITUDES, MOSAIC_ZENITH

_STEPS_PER_KELVIN = 16  # finer than an imager's noise, and a third the size of floats
_COVERAGE_STEPS = 255
_LIMB_COSINE = 0.15  # of the angle at the Earth's centre, where a satellite sees the horizon
_MERGED_WEIGHT = 0.02  # an image merged elsewhere counts like a view 58° from the sub-point
_MOSAIC_ARC = np.radians(MOSAIC_ZENITH) - np.arcsin(
    _LIMB_COSINE * np.sin(np.radians(MOSAIC_ZENITH))
)
# Where the scans weigh less than this, the mosaic comes in, as the square of what they lack.
_ENOUGH = np.float32((np.cos(_MOSAIC_ARC) - _LIMB_COSINE) ** 4)
_EVEN = _ENOUGH * np.float32((3 - 5**0.5) / 2)  # where the two then weigh the same
# All but the window are summed as departures from an even, opaque cloud seen from straight above,
# so that a tile which lacks a field changes nothing by it.
_TERMS = "cloud", "coldest", "split_difference", "window", "cos_zenith"
_CLOUD, _COLDEST, _SPLIT, _WINDOW, _COS_ZENITH = range(len(_TERMS))
_NO_COUNTS, _NO_FIELD = np.empty((0, 0), np.uint16), np.empty((0, 0), np.float32)


@dataclass(frozen=True)
class PackedTile:
    segments: int
    parts: int
    satellite_longitude: float | None
    grid: Grid
    temperature: Packed
    coverage: Packed
    rank: int
    blank: bool = False  # no cell has a value
    fields: dict[str, Quantised] = field(default_factory=dict)
    mosaic: bool = False


Scan = dict[tuple[int, int], PackedTile]  # by segment and part


class Counts(NamedTuple):
    """A tile's arrays. One that it lacks is empty."""

    coverage: NDArray[np.uint8]
    terms: tuple[NDArray[np.uint16], ...] = (_NO_COUNTS,) * _COS_ZENITH
    steps: tuple[float, ...] = (0.0,) * _COS_ZENITH


Unpacked = dict[int, tuple[PackedTile, Counts]]  # by the tile's `id`


class _View(NamedTuple):
    """The product of the first two is the cosine of the angle at the Earth's centre."""

    of_rows: Field
    of_columns: Field  # from the nearest satellite; empty where none is known
    weight: float  # or 0, if it follows from that angle


def compress(tile: InfraredTile) -> tuple[PackedTile, Counts]:
    temperature, coverage = np.empty(tile.grid.shape, "u2"), np.empty(tile.grid.shape, "u1")
    given = (np.require(a, np.float32, ["C", "W"]) for a in (tile.temperature, tile.coverage))
    _quantise(*(array.reshape(-1) for array in (*given, temperature, coverage)))
    packed = PackedTile(
        tile.expected or tile.segments,
        tile.parts,
        tile.satellite_longitude,
        tile.grid,
        Packed.of(temperature),
        Packed.of(coverage),
        tile.rank,
        blank=not coverage.any(),
        fields=tile.fields,
        mosaic=tile.platform == MOSAIC.name,
    )
    return packed, _counts(packed, temperature, coverage)


def _counts(packed: PackedTile, window: NDArray[np.uint16], coverage: NDArray[np.uint8]) -> Counts:
    fields = [packed.fields.get(name) for name in _TERMS[:_WINDOW]]
    terms = (each.counts.unpack() if each else _NO_COUNTS for each in fields)
    steps = (float(each.step) if each else 0.0 for each in fields)
    return Counts(coverage, (*terms, window), (*steps, 1 / _STEPS_PER_KELVIN))


def outline(tile: InfraredTile) -> PackedTile:
    """Of another region's tile, what makes this region step and wait as the whole grid would."""
    nothing, blank = Packed.of(np.empty(0, np.uint8)), not (tile.coverage > 0).any()
    facts = tile.expected or tile.segments, tile.parts, tile.satellite_longitude, tile.grid
    return PackedTile(*facts, nothing, nothing, tile.rank, blank, {}, tile.platform == MOSAIC.name)


def merge(
    grid: Grid,
    scans: Sequence[Scan],
    mosaics: Sequence[Scan],
    between: Sequence[Scan],
    unpacked: Mapping[int, tuple[PackedTile, Counts]],
) -> dict[str, Field]:
    """The fields of a frame. `between` are earlier scans of imagers that are not in this one.

    The cells that those see best are left unknown, so that the filter moves their last image on.
    A neighbour's limb would make the cloud there flicker from frame to frame.
    """
    tiles = [packed for scan in (*scans, *mosaics) for packed in _within(grid, scan)]
    present = {"window", *(name for packed in tiles for name in packed.fields)}
    present |= {"cos_zenith" for packed in tiles if _longitudes(packed)}
    totals = tuple(buffers.full(grid.shape, 0) if t in present else _NO_FIELD for t in _TERMS)
    weights = buffers.full(grid.shape, 0)

    def unpack(packed: PackedTile) -> Counts:
        if kept := unpacked.get(id(packed)):
            return kept[1]
        return _counts(packed, packed.temperature.unpack(), packed.coverage.unpack())

    def add(scan: Scan, room: Field) -> None:
        tiles = _within(grid, scan)
        at_hand = all(id(packed) in unpacked for packed in tiles)
        counts = map(unpack, tiles) if at_hand else cores.map_ahead(unpack, tiles)
        _add_scan(grid, tiles, list(counts), room, weights, totals)

    for scan in scans:
        add(scan, _NO_FIELD)
    mosaic_prevails = weights < _EVEN if mosaics else None
    for scan in mosaics:
        add(scan, np.square(np.maximum(_ENOUGH - weights, 0)) / _ENOUGH)
    means = {term: total for term, total in zip(_TERMS, totals, strict=True) if term in present}
    if between:
        # Imagers that stand side by side weigh the same, but for rounding.
        means["window"][weights < 0.99 * _weights(grid, between)] = np.nan

    def finish(weights: Field, *totals: Field) -> None:
        with np.errstate(invalid="ignore"):
            part = {t: np.divide(x, weights, out=x) for t, x in zip(means, totals, strict=True)}
        for term, whole in (("cloud", 1), ("cos_zenith", 1), ("coldest", part["window"])):
            if term in part:
                np.subtract(whole, part[term], out=part[term])

    cellwise(finish, weights, *means.values())
    if mosaic_prevails is not None and "coldest" in means:  # its pixels are too large to tell
        means["coldest"][mosaic_prevails] = np.nan
    return means


def left_to_mosaic(grid: Grid, scans: Sequence[Scan]) -> Mask:
    """The cells that these scans do not see, or see only at the limb."""
    return _weights(grid, scans) < _ENOUGH


def _weights(grid: Grid, scans: Sequence[Scan]) -> Field:
    weights = np.zeros(grid.shape, np.float32)
    for tiles in (_within(grid, scan) for scan in scans):
        counts = [Counts(packed.coverage.unpack()) for packed in tiles]
        _add_scan(grid, tiles, counts, _NO_FIELD, weights, (_NO_FIELD,) * len(_TERMS))
    return weights


def _within(grid: Grid, scan: Scan) -> list[PackedTile]:
    return [packed for _, packed in sorted(scan.items()) if grid.overlaps(packed.grid)]


def _add_scan(
    grid: Grid,
    tiles: Sequence[PackedTile],
    counts: Sequence[Counts],
    room: Field,
    weights: Field,
    totals: tuple[Field, ...],
) -> None:
    """A tile counts by its share of each cell among the tiles of its scan, times any `room`.

    Coverage ranks strips by the height of their cloud, so it says nothing beside another scan.
    """
    places = [
        (packed, own, *place)
        for packed, own in zip(tiles, counts, strict=True)
        for place in grid.overlaps(packed.grid)
    ]
    covered = buffers.full(grid.shape, 0, np.uint16)
    for _, own, here, there in places:
        covered[here] += own.coverage[there]
    for packed, own, here, there in places:
        corners = here[0].start, here[1].start, there[0].start, there[1].start
        view = _view(packed, packed.grid.window(*there), fixed=1.0 if room.size else 0.0)
        _add_tile(own, view, (*corners, *covered[here].shape), covered, room, weights, totals)


def _longitudes(packed: PackedTile) -> Sequence[float]:
    own = [] if packed.satellite_longitude is None else [packed.satellite_longitude]
    return MOSAIC_LONGITUDES if packed.mosaic else own


def _view(packed: PackedTile, grid: Grid, fixed: float) -> _View:
    if not (longitudes := _longitudes(packed)):
        return _View(np.empty(0, np.float32), np.empty(0, np.float32), fixed or _MERGED_WEIGHT)
    across = np.cos(np.radians(grid.lon[:, None] - longitudes), dtype=np.float32).max(axis=1)
    weight = fixed or float(_EVEN) * packed.mosaic
    return _View(np.cos(np.radians(grid.lat), dtype=np.float32), across, weight)


@kernel
def _quantise(
    temperature: Field, coverage: Field, counts: NDArray[np.uint16], shares: NDArray[np.uint8]
) -> None:
    zero, one = np.float32(0), np.float32(1)
    for x in range(len(counts)):
        kelvin, share = temperature[x], coverage[x]
        seen = (kelvin > zero) & (kelvin < np.float32(1000)) & (share > zero)
        counts[x] = np.int32(np.rint(kelvin * np.float32(_STEPS_PER_KELVIN)) if seen else zero)
        shares[x] = np.int32(
            np.ceil(min(share, one) * np.float32(_COVERAGE_STEPS)) if seen else zero
        )


@kernel
def _add_tile(
    tile: Counts,
    view: _View,
    place: tuple[int, ...],
    covered: NDArray[np.uint16],
    room: Field,
    weights: Field,
    totals: tuple[Field, ...],
) -> None:
    """`place` is the corner in the frame, the corner in the tile, and the shape."""
    south, west, first, left, rows, columns = place
    weight, slant = np.empty(columns, np.float32), np.zeros(columns, np.float32)
    zero, one, fixed = np.float32(0), np.float32(1), np.float32(view.weight)
    for k in range(rows):
        row, own = south + k, first + k
        coverage, all_coverage = tile.coverage[own, left:], covered[row, west:]
        for x in range(columns):
            weight[x] = np.float32(coverage[x]) / max(np.float32(all_coverage[x]), one)
        for x in range(len(view.of_columns)):
            cosine = view.of_rows[k] * view.of_columns[x]
            # The satellite's height above the horizon, in radii of its orbit. The weight falls
            # smoothly to nothing at the limb, so that satellites overlap without a seam.
            up = max(cosine - np.float32(_LIMB_COSINE), np.float32(0.01))
            weight[x] *= one if fixed else (up * up) * (up * up)
            slant[x] = one - up / np.sqrt(up * up + abs(one - cosine * cosine))
        if room.size:
            free = room[row, west:]
            for x in range(columns):
                weight[x] *= free[x]
        total = weights[row, west:]
        for x in range(columns):
            weight[x] *= fixed if fixed else one
            total[x] += weight[x]
        for term in range(_COS_ZENITH):
            if tile.terms[term].size:
                counts, window = tile.terms[term][own, left:], tile.terms[_WINDOW][own, left:]
                step, total = np.float32(tile.steps[term]), totals[term][row, west:]
                for x in range(columns):
                    value = np.float32(counts[x]) * step
                    kelvin = np.float32(window[x]) / np.float32(_STEPS_PER_KELVIN)
                    value = one - value if term == _CLOUD else value
                    value = kelvin - value if term == _COLDEST else value
                    total[x] += weight[x] * (zero if counts[x] == MISSING else max(value, zero))
        if totals[_COS_ZENITH].size:
            total = totals[_COS_ZENITH][row, west:]
            for x in range(columns):
                total[x] += weight[x] * slant[x]
