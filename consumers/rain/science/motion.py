"""Cloud motion by maximum cross-correlation between two infrared frames (Okamoto, section 4 ④).

The rest is our own. A wide search on coarse pixels finds each peak to a fraction of a pixel. The
earlier frame is moved by those vectors, and what is left is found from the slopes of finer pixels.
After each pass, weak peaks and vectors at odds with their neighbours are dropped and gaps filled.
A vector is matched over three times the distance between nodes.
"""

import numpy as np

from consumers.kernels import buffers
from consumers.kernels.threads import Field, kernel, over_rows
from consumers.rain.science.advection import displace
from consumers.rain.science.blocks import NODE
from consumers.rain.science.scales import Mesh, blur, shrink

FASTEST = (1.1, 2.2)  # degrees an hour searched, north and east: 34 m/s, and 48 m/s at 45°
WARMEST = 280.0  # K; anything warmer may be the ground, which does not move
LEAST_CONTRAST = 0.7  # K, standard deviation of a window worth tracking
LEAST_CORRELATION = 0.4
REFINEMENTS = 2
DAMPING = 0.05  # (K a block)²; slopes fainter than this move no vector
NORTH, EAST, WEIGHT = range(3)  # planes of the shifts that a pass finds
_COUNT, _A, _B, _AB, _AA, _BB = range(6)  # planes of the sums of two frames, a and b
_HALF = NODE // 2  # pixels of the search between vectors
# The products that a refinement sums, of: known, slope north, slope east, change, temperature.
_PAIRS = np.array(
    [(0, 0), (0, 1), (0, 2), (0, 3), (0, 4), (1, 1), (2, 2), (1, 2), (1, 3), (2, 3), (3, 3), (4, 4)]
)
SPREAD = 0.7  # nodes, smoothing of the accepted vectors


def no_motion(mesh: Mesh) -> Field:
    return np.zeros((2, *mesh.coarse(mesh.node_spacing)), np.float32)


def cloud_motion(earlier: Field, later: Field, hours: float, mesh: Mesh) -> tuple[Field, Field]:
    """Velocity [north or east, node row, node column] in cells an hour, and its weight from 0 to 1.

    Frames are in K, NaN where missing. Far from any cloud the velocity and the weight are zero.
    """
    pixel = mesh.factor
    before, after = shrink(earlier, pixel), shrink(later, pixel)
    np.minimum(before, WARMEST, out=before)
    np.minimum(after, WARMEST, out=after)
    north, east = (int(speed * hours / (2 * pixel * mesh.step)) + 2 for speed in FASTEST)
    found = _search(shrink(before, 2), shrink(after, 2), north, east, mesh.periodic)
    shift = 2 * _filled(found, mesh.periodic)
    # Interpolation shifts the finest detail by the wrong amount, so take that detail out.
    before, after = (blur(frame, 0.69, mesh.periodic) for frame in (before, after))
    for _ in range(REFINEMENTS):
        found = _refine(displace(before, shift, NODE, mesh.periodic), after, mesh.periodic)
        shift += _filled(found, mesh.periodic)
    return shift * np.float32(pixel / hours), found[WEIGHT]


def _refine(before: Field, after: Field, periodic: bool) -> Field:
    """The small shift that is left, and its weight, by a Gauss–Newton step towards the peak."""
    sums = _sum_slopes(before, after)
    if periodic and after.shape[1] % NODE == 0:  # the nodes beside 180° have slopes across it
        ends = (np.hstack([each[:, -2 * NODE :], each[:, : 2 * NODE]]) for each in (before, after))
        sums[..., [-1, 0]] = _sum_slopes(*ends)[..., 1:3]
    count, *windows = (blur(part, 0.69, periodic) for part in sums)
    y, x, change, level, yy, xx, xy, y_change, x_change, changes, levels = (
        window / np.maximum(count, 1) for window in windows
    )
    # Taking out the means lets a cloud warm or cool as it moves.
    yy, xx, xy = yy - y * y + DAMPING, xx - x * x + DAMPING, xy - x * y
    y_change, x_change = y_change - y * change, x_change - x * change
    determinant = np.maximum(yy * xx - xy * xy, DAMPING**2)
    north = (x_change * xy - y_change * xx) / determinant
    east = (y_change * xy - x_change * yy) / determinant
    contrast = np.maximum(levels - level * level, np.float32(1e-6))
    misfit = np.maximum(changes - change * change + north * y_change + east * x_change, 0)
    correlation = (4 * contrast - misfit) / (4 * contrast + misfit)
    strength = np.maximum(correlation - LEAST_CORRELATION, 0) / (1 - LEAST_CORRELATION)
    weight = strength * strength * 4 * determinant / (yy + xx) ** 2
    weight *= (contrast > LEAST_CONTRAST**2) & (count > NODE * NODE / 3)
    return np.stack([north.clip(-1, 1), east.clip(-1, 1), weight])


def _sum_slopes(before: Field, after: Field) -> Field:
    sums = np.empty((len(_PAIRS), *(-(-size // NODE) for size in after.shape)), np.float32)
    over_rows(_slope_sums, sums.shape[1], after.size, before, after, sums)
    return sums


def _search(before: Field, after: Field, north: int, east: int, periodic: bool) -> Field:
    """Best shift north, east and its weight at each node."""
    rows, columns = (-(-size // _HALF) for size in after.shape)
    padded = buffers.full((len(before) + 2 * north, before.shape[1] + 2 * east), np.nan)
    padded[north:-north, east:-east] = before
    if periodic:
        padded[north:-north, :east] = before.take(range(-east, 0), axis=1, mode="wrap")
        padded[north:-north, -east:] = before.take(range(east), axis=1, mode="wrap")
    sums = buffers.empty((rows, 2 * north + 1, 2 * east + 1, 6, columns))
    over_rows(_block_sums, rows, sums.size, padded, after, sums)
    found = np.zeros((3, rows, columns), np.float32)
    over_rows(_peaks, rows, sums.size, sums, periodic, found)
    return found


def _filled(found: Field, periodic: bool) -> Field:
    """Drop vectors far from their neighbours' median, then smooth and fill by weight."""
    weight = np.empty_like(found[WEIGHT])
    _agreeing(found, periodic, weight)
    weighted = (found[NORTH] * weight, found[EAST] * weight, weight)
    north, east, total = (
        blur(field, SPREAD, periodic) + np.float32(0.05) * blur(field, 3.0, periodic)
        for field in weighted
    )
    return np.stack([north, east]) / (total + np.float32(1e-4))


@kernel
def _block_sums(first: int, last: int, before: Field, after: Field, out: Field) -> None:
    """Count, sums, squares and product of the two frames over each block, for each shift."""
    rows, columns = after.shape
    _, ups, alongs, _, nodes = out.shape
    lines = np.empty((6, nodes * _HALF), np.float32)
    for node_row in range(first, last):
        for up in range(ups):
            for along in range(alongs):
                lines[:] = 0
                for row in range(node_row * _HALF, min((node_row + 1) * _HALF, rows)):
                    source = before[row + ups - 1 - up, alongs - 1 - along :]
                    for power in range(1, 3):
                        into = lines[3 * power - 3 :]
                        _accumulate(source, after[row], into[0], into[1], into[2], columns, power)
                for k in range(6):
                    _fold(lines[k], np.int64(_HALF), out[node_row, up, along, k])


@kernel
def _slope_sums(first: int, last: int, before: Field, after: Field, out: Field) -> None:
    rows, columns = after.shape
    values = np.zeros((5, columns), np.float32)
    lines = np.empty((len(_PAIRS), out.shape[2] * NODE), np.float32)
    for node_row in range(first, last):
        lines[:] = 0
        for row in range(max(node_row * NODE, 1), min((node_row + 1) * NODE, rows - 1)):
            _slopes(before[row - 1 : row + 2], after[row - 1 : row + 2], values)
            for k in range(len(_PAIRS)):
                one, other, line = values[_PAIRS[k, 0]], values[_PAIRS[k, 1]], lines[k]
                for x in range(columns):
                    line[x] += one[x] * other[x]
        for k in range(len(_PAIRS)):
            _fold(lines[k], np.int64(NODE), out[k, node_row])


@kernel
def _slopes(before: Field, after: Field, out: Field) -> None:
    """From three rows of each frame, the values that _PAIRS names; zero where any is missing."""
    zero, quarter, offset = np.float32(0), np.float32(0.25), np.float32(WARMEST)
    known, north, east, change, level = out[0], out[1], out[2], out[3], out[4]
    for x in range(out.shape[1] - 2):
        up = quarter * (before[2, x + 1] + after[2, x + 1] - before[0, x + 1] - after[0, x + 1])
        along = quarter * (before[1, x + 2] + after[1, x + 2] - before[1, x] - after[1, x])
        north[x + 1], east[x + 1] = up, along
    for x in range(1, out.shape[1] - 1):
        a, b, up, along = before[1, x], after[1, x], north[x], east[x]
        usable = (up == up) & (along == along) & (a == a) & (b == b)
        known[x] = np.float32(usable)
        north[x], east[x] = (up if usable else zero), (along if usable else zero)
        change[x] = b - a if usable else zero
        level[x] = np.float32(0.5) * (a + b) - offset if usable else zero


@kernel
def _accumulate(
    before: Field, after: Field, both: Field, one: Field, other: Field, count: int, power: int
) -> None:
    zero, offset = np.float32(0), np.float32(WARMEST)
    for x in range(count):
        a, b = before[x] - offset, after[x] - offset
        known = a + b == a + b
        a, b = (a if known else zero), (b if known else zero)
        both[x] += np.float32(known) if power == 1 else a * b
        one[x] += a if power == 1 else a * a
        other[x] += b if power == 1 else b * b


@kernel
def _fold(line: Field, block: int, out: Field) -> None:
    """Sum blocks of 4 or 8 values; constant strides let the loops vectorise."""
    if block == 4:
        for x in range(len(out)):
            out[x] = line[4 * x] + line[4 * x + 1] + line[4 * x + 2] + line[4 * x + 3]
    else:
        for x in range(len(out)):
            total = np.float32(0)
            for k in range(8):
                total += line[8 * x + k]
            out[x] = total


@kernel
def _peaks(first: int, last: int, sums: Field, periodic: bool, found: Field) -> None:
    rows, ups, alongs, _, columns = sums.shape
    line = np.zeros(columns + 2, np.float32)
    window = np.empty((6, columns), np.float32)
    correlation = np.empty((ups, alongs, columns), np.float32)
    for row in range(first, last):
        for up in range(ups):
            for along in range(alongs):
                for k in range(6):
                    south, here = sums[max(row - 1, 0), up, along, k], sums[row, up, along, k]
                    north, total = sums[min(row + 1, rows - 1), up, along, k], window[k]
                    for x in range(columns):
                        line[x + 1] = south[x] + here[x] + here[x] + north[x]
                    if periodic:
                        line[0], line[columns + 1] = line[columns], line[1]
                    for x in range(columns):
                        total[x] = line[x] + line[x + 1] + line[x + 1] + line[x + 2]
                _correlate(window, np.float32(5 * _HALF * _HALF), correlation[up, along])
        for x in range(columns):
            found[NORTH, row, x], found[EAST, row, x], found[WEIGHT, row, x] = _peak(correlation, x)


@kernel
def _correlate(window: Field, fewest: np.float32, out: Field) -> None:
    for x in range(len(out)):
        count = window[_COUNT, x]
        a, b = window[_A, x] / count, window[_B, x] / count
        spread_a, spread_b = window[_AA, x] / count - a * a, window[_BB, x] / count - b * b
        usable = (count >= fewest) & (min(spread_a, spread_b) > np.float32(LEAST_CONTRAST**2))
        value = (window[_AB, x] / count - a * b) / np.sqrt(spread_a * spread_b)
        out[x] = value if usable else np.float32(-1)


@kernel
def _peak(correlation: Field, x: int) -> tuple[float, float, float]:
    """The top of a quadratic surface through the best shift and its eight neighbours."""
    ups, alongs, _ = correlation.shape
    best, j, i = np.float32(-1), 0, 0
    for up in range(ups):
        for along in range(alongs):
            if correlation[up, along, x] > best:
                best, j, i = correlation[up, along, x], up, along
    if best < LEAST_CORRELATION or not (0 < j < ups - 1 and 0 < i < alongs - 1):
        return 0.0, 0.0, 0.0
    c = correlation[j - 1 : j + 2, i - 1 : i + 2, x]
    slope_y, slope_x = (c[2, 1] - c[0, 1]) / 2, (c[1, 2] - c[1, 0]) / 2
    bend_y, bend_x = 2 * c[1, 1] - c[2, 1] - c[0, 1], 2 * c[1, 1] - c[1, 2] - c[1, 0]
    twist = (c[2, 0] + c[0, 2] - c[2, 2] - c[0, 0]) / 4
    determinant = bend_y * bend_x - twist * twist
    if min(c[0, 0], c[0, 2], c[2, 0], c[2, 2]) == -1 or bend_y <= 0 or determinant <= 0:
        return 0.0, 0.0, 0.0
    north = min(max((slope_y * bend_x - slope_x * twist) / determinant, -1.0), 1.0)
    east = min(max((slope_x * bend_y - slope_y * twist) / determinant, -1.0), 1.0)
    # A ridge, as along a straight cloud edge, fixes one component only.
    roundness = 4 * determinant / (bend_y + bend_x) ** 2
    strength = (best - LEAST_CORRELATION) / (1 - LEAST_CORRELATION)
    return j - ups // 2 + north, i - alongs // 2 + east, strength * strength * roundness


@kernel
def _agreeing(found: Field, periodic: bool, weight: Field) -> None:
    """Westerweel and Scarano's median test ("Universal outlier detection for PIV data")."""
    _, rows, columns = found.shape
    near = np.empty((2, 8), np.float32)
    for row in range(rows):
        for column in range(columns):
            weight[row, column] = found[WEIGHT, row, column]
            if weight[row, column] == 0:
                continue
            count = np.int64(0)
            for y in range(max(row - 1, 0), min(row + 2, rows)):
                for beside in range(column - 1, column + 2):
                    x = beside % columns if periodic else beside
                    if 0 <= x < columns and (y != row or x != column) and found[WEIGHT, y, x] > 0:
                        near[NORTH, count], near[EAST, count] = found[:WEIGHT, y, x]
                        count += 1
            for axis in range(2 if count >= 3 else 0):
                median = _median(near[axis], count)
                for k in range(count):
                    near[axis, k] = abs(near[axis, k] - median)
                if abs(found[axis, row, column] - median) > 3 * _median(near[axis], count) + 0.4:
                    weight[row, column] = 0


@kernel
def _median(values: Field, count: int) -> float:
    for end in range(1, count):  # an insertion sort with no branch on the values
        for k in range(end, 0, -1):
            values[k - 1], values[k] = min(values[k - 1], values[k]), max(values[k - 1], values[k])
    return (values[(count - 1) // 2] + values[count // 2]) / 2
