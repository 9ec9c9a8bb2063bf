"""A field seen at coarser scales: block means, Gaussian blurs and the way back to the grid."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from consumers.kernels import buffers
from consumers.kernels.threads import Field, Mask, kernel, over_rows
from consumers.kernels.vectors import WIDTH, add_product, load, repeat, store, weighted_sum
from consumers.rain.science.blocks import NODE, block_cells


@dataclass(frozen=True)
class Mesh:
    """What the kernels need to know of a grid.

    Motion, the relation to infrared and the filter's gains vary smoothly, so they are worked out
    on blocks of cells. That also lets one fitted table serve grids of any step.
    """

    shape: tuple[int, int]
    step: float  # degrees
    periodic: bool

    @property
    def factor(self) -> int:
        """Cells along the side of a block."""
        return block_cells(self.step)

    @property
    def blocks(self) -> "Mesh":
        return Mesh(self.coarse(self.factor), self.step * self.factor, self.periodic)

    @property
    def node_spacing(self) -> int:
        return NODE * self.factor

    def coarse(self, factor: int) -> tuple[int, int]:
        return -(-self.shape[0] // factor), -(-self.shape[1] // factor)

    def full(self, value: float) -> Field:
        return buffers.full(self.shape, value)


def shrink(field: Field, factor: int, out: Field | None = None) -> Field:
    """Means over blocks of `factor` by `factor` cells, leaving out NaN."""
    if out is None:
        out = buffers.empty((-(-field.shape[0] // factor), -(-field.shape[1] // factor)))
    over_rows(_shrink, len(out), field.size, field, factor, out)
    return out


def blur(field: Field, sigma: float, periodic: bool, out: Field | None = None) -> Field:
    """Gaussian blur by `sigma` cells. Edges repeat, or wrap in longitude."""
    out = buffers.empty(field.shape) if out is None else out
    field = np.ascontiguousarray(field, np.float32)
    over_rows(_blur, len(out), field.size, field, _taps(sigma), periodic, out)
    return out


@lru_cache(maxsize=64)
def _taps(sigma: float) -> Field:
    if sigma < 0.7:
        # A sampled Gaussian this narrow has too little spread; three taps can match it exactly.
        taps = np.array([sigma**2 / 2, 1 - sigma**2, sigma**2 / 2])
    else:
        reach = int(2.5 * sigma + 0.5)
        taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
    return np.asarray(taps / taps.sum(), np.float32)


def enlarge(coarse: Field, factor: int, mesh: Mesh, out: Field | None = None) -> Field:
    """Interpolate block means back to the cells."""
    out = buffers.empty(mesh.shape) if out is None else out
    over_rows(_enlarge, len(out), out.size, coarse, factor, mesh.periodic, out)
    return out


def cells_of(chosen: Mask, mesh: Mesh) -> Mask:
    """The cells of the chosen blocks."""
    rows, columns = mesh.shape
    return chosen.repeat(mesh.factor, axis=1).repeat(mesh.factor, axis=0)[:rows, :columns]


def smoothed(field: Field, degrees: float, mesh: Mesh, out: Field | None = None) -> Field:
    """Gaussian blur by a length, at a cost that does not grow with the length."""
    sigma = degrees / mesh.step
    if sigma < 3.8:
        return blur(field, sigma, mesh.periodic, out)
    factor = 2 ** int(np.log2(sigma / 1.9))  # so that its pixels line up with the nodes
    rest = np.sqrt((sigma / factor) ** 2 - 0.25)  # the way down and back blurs too
    return enlarge(blur(shrink(field, factor), rest, mesh.periodic), factor, mesh, out)


def fill(field: Field, mesh: Mesh) -> Field:
    """Replace NaN by the mean of what is near, or by zero, so that a hole's rim is no edge."""
    holes = np.isnan(field)
    if holes.any():
        factor = max(1, round(0.8 / mesh.step))
        coarse = shrink(field, factor)
        total = blur(np.nan_to_num(coarse), 1.0, mesh.periodic)
        weight = blur(np.isfinite(coarse).astype(np.float32), 1.0, mesh.periodic)
        np.copyto(field, enlarge(total / (weight + np.float32(1e-6)), factor, mesh), where=holes)
    return field


@kernel
def _shrink(first: int, last: int, field: Field, factor: int, out: Field) -> None:
    rows, columns = field.shape
    total = np.empty(out.shape[1] * factor, np.float32)
    count = np.empty_like(total)
    for row in range(first, last):
        total[:] = 0
        count[:] = 0
        for fine in range(row * factor, min((row + 1) * factor, rows)):
            line = field[fine]
            for x in range(columns):
                known = line[x] == line[x]
                total[x] += line[x] if known else np.float32(0)
                count[x] += np.float32(known)
        target = out[row]
        if factor == 2:  # the common case, which vectorises
            for x in range(len(target)):
                target[x] = (total[2 * x] + total[2 * x + 1]) / (count[2 * x] + count[2 * x + 1])
            continue
        for x in range(len(target)):
            above = below = np.float32(0)
            for k in range(factor):
                above += total[np.uint64(x * factor + k)]
                below += count[np.uint64(x * factor + k)]
            target[x] = above / below


@kernel
def _blur(first: int, last: int, field: Field, taps: Field, periodic: bool, out: Field) -> None:
    rows, columns = field.shape
    reach = len(taps) // 2
    padded = np.empty(columns + 2 * reach, np.float32)
    middle = padded[reach : reach + columns]
    down, across = np.empty(len(taps), np.intp), np.empty(len(taps), np.intp)
    for row in range(first, last):
        for k in range(len(taps)):
            down[k], across[k] = min(max(row + k - reach, 0), rows - 1) * columns, k
        weighted_sum(field.reshape(-1), down, taps, middle)
        for k in range(reach):
            padded[reach - 1 - k] = middle[(-1 - k) % columns if periodic else 0]
            padded[reach + columns + k] = middle[k % columns if periodic else columns - 1]
        weighted_sum(padded, across, taps, out[row])


@kernel
def column_shares(columns: int, factor: int) -> Field:
    """How far each column lies from the centre of the block to its west, in blocks."""
    share = np.empty(columns, np.float32)
    for x in range(columns):
        share[x] = (x + 0.5) / factor + 0.5 - (x + (factor + 1) // 2) // factor
    return share


@kernel
def coarse_line(coarse: Field, factor: int, row: int, periodic: bool, line: Field) -> None:
    """Interpolate block means to a row of cells; `line` gets one more block at each end."""
    rows, columns = coarse.shape
    place = min(max((row + 0.5) / factor - 0.5, 0.0), rows - 1.0)
    south, north = coarse[int(place)], coarse[min(int(place) + 1, rows - 1)]
    share = np.float32(place - int(place))
    inner = line[1:]
    for x in range(columns):
        inner[x] = south[x] + share * (north[x] - south[x])
    line[0] = line[columns] if periodic else line[1]
    line[columns + 1] = line[1] if periodic else line[columns]


@kernel
def spread_line(line: Field, share: Field, factor: int, out: Field) -> None:
    """From a `coarse_line` to its cells, given their `column_shares`."""
    columns, lead, done, block = len(out), (factor + 1) // 2, 0, 0
    if factor == 2:
        for x in range(columns // 2):
            out[2 * x] = line[x] + np.float32(0.75) * (line[x + 1] - line[x])
            out[2 * x + 1] = line[x + 1] + np.float32(0.25) * (line[x + 2] - line[x + 1])
        done = columns // 2 * 2
    while done + WIDTH <= columns:  # what runs on past a block's centre is overwritten by the next
        west, end = line[block], (block + 1) * factor - lead
        store(out, done, add_product(repeat(west), line[block + 1] - west, load(share, done)))
        done = min(done + WIDTH, end)
        block += done == end
    for x in range(done, columns):
        block = (x + lead) // factor
        out[x] = line[block] + share[x] * (line[block + 1] - line[block])


@kernel
def _enlarge(first: int, last: int, coarse: Field, factor: int, periodic: bool, out: Field) -> None:
    share = column_shares(out.shape[1], factor)
    line = np.empty(coarse.shape[1] + 2, np.float32)
    for row in range(first, last):
        coarse_line(coarse, factor, row, periodic, line)
        spread_line(line, share, factor, out[row])
