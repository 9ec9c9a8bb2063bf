"""The motion of a nowcast's rain, recovered from its steps by Lucas and Kanade's least squares.

So any nowcast will do, whether or not its maker publishes vectors.
"""

import numpy as np
from scipy.ndimage import gaussian_filter

from consumers.kernels.threads import Field
from streamer.earth.grid import Grid

BLOCK, WINDOW = 0.4, 1.6  # degrees: the pixels that are matched, and the window's sigma
FAINT = 1e-4  # of the squared gradients; the motion of fainter rain fades to none


def velocity(steps: Field, grid: Grid) -> Field:
    """(north or east, row, column) in cells an hour, of hourly rates (step, row, column)."""
    factor = max(1, round(BLOCK / grid.step))
    if len(steps) < 2 or min(grid.shape) < 2 * factor:
        return np.zeros((2, *grid.shape), np.float32)
    edges = "nearest", "wrap" if grid.periodic else "nearest"
    blocks = (_block_means(step, factor) for step in steps)
    images = np.stack([gaussian_filter(np.sqrt(each), 1, mode=edges) for each in blocks])
    between = (images[1:] + images[:-1]) / 2
    north, east = np.gradient(between, axis=(1, 2))
    if grid.periodic:
        east[..., [0, -1]] = (between[..., [1, 0]] - between[..., [-1, -2]]) / 2
    change = np.diff(images, axis=0)

    def windowed(first: Field, second: Field) -> Field:
        product = np.einsum("tyx,tyx->yx", first, second)
        return np.asarray(gaussian_filter(product, WINDOW / BLOCK, mode=edges, truncate=3))

    nn, ee, ne = windowed(north, north) + FAINT, windowed(east, east) + FAINT, windowed(north, east)
    nt, et = windowed(north, change), windowed(east, change)
    found = np.stack([ne * et - ee * nt, ne * nt - nn * et]) * factor / (nn * ee - ne * ne)
    ends = factor * grid.periodic  # a block from the other side of 180°, in cells
    found = np.pad(found, ((0, 0), (0, 0), (int(grid.periodic),) * 2), "wrap")
    across = _enlarged(found, 2, factor, grid.columns + ends)[..., ends:]
    return _enlarged(across, 1, factor, grid.rows)


def _block_means(field: Field, factor: int) -> Field:
    """Unknown rain counts as none, and cells past the last whole block are left out."""
    rows, columns = (size // factor * factor for size in field.shape)
    known = np.fmax(field[:rows, :columns], 0)
    strips = known.reshape(-1, factor, columns).sum(axis=1)
    return np.asarray(sum(strips[:, part::factor] for part in range(factor))) / factor**2


def _enlarged(coarse: Field, axis: int, factor: int, size: int) -> Field:
    """Linear interpolation from blocks to cells, along one axis."""
    last = coarse.shape[axis] - 1
    place = np.clip((np.arange(size) + 0.5) / factor - 0.5, 0, last)
    before = np.minimum(place.astype(int), last - 1)
    share = (place - before).astype(np.float32).reshape(-1, *[1] * (coarse.ndim - 1 - axis))
    fine = np.diff(coarse, axis=axis).take(before, axis)
    fine *= share
    fine += coarse.take(before, axis)
    return fine
