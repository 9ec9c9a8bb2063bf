"""Puts the footprints of overpasses onto the grid. The weights and variances are our own."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from consumers.kernels import buffers
from consumers.kernels.threads import Field, Mask, kernel, over_rows
from consumers.rain.science.scales import Mesh, smoothed
from streamer.bus.messages.gridded import RainSwath, SwathFlag
from streamer.earth.grid import Grid
from streamer.earth.sphere import KM_PER_DEGREE

# A sensor's code is its place here. Files hold the codes, so add new names at the end.
SENSORS = (
    "none", "other", "TMI", "GMI", "AMSR", "AMSRE", "AMSR2", "SSMI", "SSMIS", "AMSUB", "MHS",
    "ATMS", "AMSR3", "MWI",
)  # fmt: skip
REACH = 0.85  # of a footprint's diameter; over 0.71, so that a square lattice leaves no gaps
WIDEST = 100.0  # km; neighbours further apart than this have a gap between them
DRY_VARIANCE = 0.02  # (mm/h)²
LEAST_ACCURACY, GREATEST_ACCURACY = np.float32(0.01), np.float32(100)  # one over the noise
WEIGHT, RAIN, NEARNESS, AGE, _SUMS = range(5)  # the age is in hours before the step's end


class Observations(NamedTuple):
    """What overpasses saw during one step, as sums weighted by nearness and accuracy."""

    sums: Field  # [row, column, WEIGHT | RAIN | NEARNESS | AGE]
    sensor: NDArray[np.uint8]  # of the latest scan; 0 where there is none


class _Scans(NamedTuple):
    pixels: tuple[Field, ...]  # latitude, longitude, rain and variance [scan, pixel]
    age: Field  # of each scan
    footprint: float  # km
    sensor: int


# The grid's step, first row and column, and node spacing; and half the step's hours.
_Layout = tuple[float, int, int, int, float]


@register_jitable
def usual_variance(rain: Any) -> Any:
    """How the error variance of microwave rain grows with the rate, in (mm/h)².

    A footprint's noise is its own variance over this. Weighting by noise and not by variance
    keeps light rain, whose variance is always the smaller, from outvoting heavy rain.
    """
    return np.float32(DRY_VARIANCE) + rain * (np.float32(0.3) + np.float32(0.15) * rain)


def sensor_code(swath: RainSwath) -> int:
    return SENSORS.index(swath.sensor) if swath.sensor in SENSORS[2:] else 1


def grid_swaths(
    swaths: Sequence[RainSwath], start: datetime, end: datetime, velocity: Field, grid: Grid
) -> Observations | None:
    """The scans of [start, end), each advected by `velocity` to the middle of that time."""
    mesh = Mesh(grid.shape, grid.step, grid.periodic)
    first, last = start.timestamp(), end.timestamp()
    blocks = []
    for swath in swaths:
        scans = np.flatnonzero((swath.time >= first) & (swath.time < last))
        if not scans.size or not swath.rain.size:
            continue
        fields = swath.latitude, swath.longitude, swath.rain, swath.variance
        pixels = tuple(np.ascontiguousarray(field[scans], np.float32) for field in fields)
        age = ((last - swath.time[scans]) / 3600).astype(np.float32)
        blocks.append(
            _Scans(pixels, age, float(min(swath.footprint_km, WIDEST)), sensor_code(swath))
        )
    if not blocks:
        return None
    seen = Observations(buffers.empty((*grid.shape, _SUMS)), buffers.full(grid.shape, 0, np.uint8))
    layout = float(grid.step), grid.row, grid.column, mesh.node_spacing, (last - first) / 7200

    def paint(south: int, north: int) -> None:
        seen.sums[south:north] = 0
        for block in blocks:
            _paint(south, north, block, layout, velocity, seen)

    over_rows(paint, grid.rows, seen.sensor.size)
    return seen


def frozen_blocks(
    swaths: Sequence[RainSwath], start: datetime, end: datetime, grid: Grid
) -> Mask | None:
    """Where the scans of [start, end) found snow or sea ice, if they did."""
    mesh, marks = Mesh(grid.shape, grid.step, grid.periodic), None
    for swath in swaths:
        frozen = (swath.flag == SwathFlag.SEA_ICE) | (swath.flag == SwathFlag.SNOW_COVER)
        frozen &= ((swath.time >= start.timestamp()) & (swath.time < end.timestamp()))[:, None]
        if frozen.any():
            row, column, inside = grid.locate(swath.latitude[frozen], swath.longitude[frozen])
            marks = mesh.blocks.full(0) if marks is None else marks
            marks[row[inside] // mesh.factor, column[inside] // mesh.factor] = 1
    # Footprints may lie further apart than blocks do.
    return None if marks is None else smoothed(marks, 0.2, mesh.blocks) > 0.1


@kernel
def _paint(
    first: int, last: int, scans: _Scans, layout: _Layout, velocity: Field, out: Observations
) -> None:
    (latitudes, longitudes, rains, variances), ago, footprint, code = scans
    (step, south, west, spacing, middle), (sums, sensor) = layout, out
    rows, columns = sensor.shape
    around, cell = int(360 / step + 0.5), np.float32(step * KM_PER_DEGREE)
    margin = (WIDEST / KM_PER_DEGREE + 1.0) / step  # the widest reach, and the furthest drift
    lowest, highest = (south + first - margin) * step, (south + last + margin) * step
    one, per_step, per_node = np.float32(1), 1 / step, 1 / spacing
    for scan in range(len(ago)):
        drift, when = ago[scan] - middle, ago[scan]
        for k in range(rains.shape[1]):
            lat = latitudes[scan, k]
            if not lowest < lat < highest:
                continue
            lon, rain, variance = longitudes[scan, k], rains[scan, k], variances[scan, k]
            if not (0 <= rain < 1e3 and abs(lon) < 1e3):
                continue
            y, x = lat * per_step - south - 0.5, lon * per_step - west - 0.5
            x -= around * np.floor((x - columns / 2) / around + 0.5)
            node_y = np.uint32((min(max(y, 0.0), rows - 1.0) + 0.5) * per_node)
            node_x = np.uint32((min(max(x, 0.0), columns - 1.0) + 0.5) * per_node)
            y += min(max(velocity[0, node_y, node_x] * drift, -per_step), per_step)
            x += velocity[1, node_y, node_x] * drift
            square = lat * lat * np.float32((np.pi / 180) ** 2)
            cosine = one - square * (np.float32(0.4967) - square * np.float32(0.03705))
            narrow = max(cosine, np.float32(0.05))
            # A sounder's footprints spread out towards the ends of its scan.
            other = k - 1 if k else min(1, rains.shape[1] - 1)
            east = abs(longitudes[scan, other] - lon)
            east = min(east, abs(np.float32(360) - east)) * narrow
            north = latitudes[scan, other] - lat
            apart = np.float32(KM_PER_DEGREE) * np.sqrt(east * east + north * north)
            size = max(np.float32(footprint), cell, apart if apart < WIDEST else cell)
            reach = np.float32(REACH) * size / cell
            accuracy = usual_variance(rain) / variance if variance >= 0 else one
            accuracy = min(max(accuracy, LEAST_ACCURACY), GREATEST_ACCURACY)
            left, right = int(np.ceil(x - reach / narrow)), int(np.floor(x + reach / narrow))
            tall, wide = one / reach, narrow / reach
            for row in range(max(int(np.ceil(y - reach)), first), min(int(y + reach + 1), last)):
                rise = np.float32(row - y) * tall
                for beside in range(left, right + 1):
                    column = beside + around * ((beside < 0) - (beside >= around))
                    run = np.float32(beside - x) * wide
                    near = one - rise * rise - run * run
                    if near <= np.float32(1e-3) or not 0 <= column < columns:
                        continue
                    j, i = np.uint64(row), np.uint64(column)
                    sums[j, i, WEIGHT] += near * near * accuracy
                    sums[j, i, RAIN] += near * near * accuracy * rain
                    sums[j, i, NEARNESS] += near * near
                    if sensor[j, i] == 0 or when <= sums[j, i, AGE]:
                        sums[j, i, AGE], sensor[j, i] = when, code
