"""Rain from the pattern of cloud, by a small U-Net (Ronneberger et al., "U-Net: Convolutional
Networks for Biomedical Image Segmentation"). Its inputs and its form are our own.

It works on blocks and on rates of change, so one network serves every grid and cadence. It gives
a factor on the first guess, so it cannot make rain under a clear sky. Every layer is zero away
from cold cloud, in training too, so only the cold blocks are stored and computed.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from consumers.kernels import buffers
from consumers.kernels.threads import Field, Mask, in_strips, kernel, over_rows
from consumers.kernels.vectors import ROWS, WIDTH, matrix_product
from consumers.rain.science.blocks import BLOCK
from consumers.rain.science.clouds import FEATURES, CloudBlocks
from consumers.rain.science.relation import FACTOR_RANGE, Prior
from consumers.rain.science.scales import Mesh

COLD = 0.4  # as coldness, which is 270 K
INPUTS = (
    "coldness", "depth", "cooling", "roughness", "towers", "lagrangian_rise", "eulerian_rise",
    "past_guess",
)  # fmt: skip
PATTERN = FEATURES.index("pattern")
WIDTHS = (16, 16, 16)  # channels at each level; a level has half the resolution of the last
CHUNK = 64 * ROWS  # blocks at a time

Layers = Sequence[Any]  # each is [tap and input channel and then the bias, output channel]


def layer_shapes() -> list[tuple[int, int]]:
    """In the order in which `forward` uses them."""
    sizes = [(9 * len(INPUTS), WIDTHS[0])]
    for fine, coarse in pairwise(WIDTHS):
        sizes += [(4 * fine, coarse), (9 * coarse, coarse)]
    for coarse, fine in pairwise(WIDTHS[::-1]):
        sizes += [(coarse, fine), (9 * fine, fine)]
    return [(taps + 1, outputs) for taps, outputs in (*sizes, (WIDTHS[0], 1))]


class Level(Protocol):
    """The cold blocks at one resolution. Training has a dense one that can be differentiated."""

    def convolve(self, values: Any, layer: Any) -> Any:
        """Over three by three blocks, and rectified."""

    def descend(self, values: Any, layer: Any) -> tuple["Level", Any]:
        """The next level, and a rectified convolution of each two by two blocks."""

    def mix(self, values: Any, layer: Any) -> Any:
        """Of each block's own channels."""

    def from_parents(self, coarse: Any) -> Any:
        """The next level's values, at this one."""


def forward(layers: Layers, level: Level, values: Any) -> Any:
    """The factor on the first guess, in a last axis of one channel."""
    weights, skipped = iter(layers), []
    values = level.convolve(values, next(weights))
    for _ in WIDTHS[1:]:
        skipped.append((level, values))
        level, values = level.descend(values, next(weights))
        values = level.convolve(values, next(weights))
    for finer, skip in reversed(skipped):
        values = skip + finer.from_parents(level.mix(values, next(weights)))
        level, values = finer, finer.convolve(values, next(weights))
    raw = level.mix(values, next(weights))
    return ((raw + (raw * raw + 4) ** 0.5) / 2) ** 2


def inputs(cloud: CloudBlocks, features: Field, cold: Mask, mesh: Mesh) -> Field:
    """The INPUTS of the cold blocks, [block, input], each of a size of about 1."""
    named, places = dict(zip(FEATURES, features, strict=True)), np.flatnonzero(cold)
    coldness, squared = cloud.coldness.take(places), cloud.squared_coldness.take(places)
    depth, roughness = 2 * np.maximum(coldness - 1.2, 0), np.sqrt(np.abs(squared - coldness**2))
    if mesh.factor == 1:  # one cell has none, so take what its slope would give to its quarters
        roughness = named["slope"].take(places) * np.float32(BLOCK / 4)
    along, in_place, towers, guess = (
        named[name].take(places)
        for name in ("past_lagrangian", "past_eulerian", "towers", "past_guess")
    )
    cooling, rises = cloud.cooling.take(places), (2 * (coldness - along), 2 * (coldness - in_place))
    planes = coldness - 0.8, depth, 4 * cooling, 6 * roughness, 6 * towers, *rises, guess - 0.8
    return np.stack(planes, axis=-1)


def add_feature(
    features: Field, cloud: CloudBlocks, tracked: Mask, layers: Layers, prior: Prior, mesh: Mesh
) -> None:
    """Fill in `pattern`: the network's factor, or else the default one of the other features.

    The network needs a block to be `tracked` from one image to another. It takes cloud that does
    not change for a steady storm, and would give it too much rain.
    """
    others = prior.coefficients / (1 - prior.coefficients[PATTERN])
    factor = np.zeros_like(features[PATTERN])

    def strip(rows: slice) -> None:
        for weight, feature in zip(others, features[:, rows], strict=True):
            factor[rows] += np.float32(weight) * feature

    in_strips(strip, factor.shape)
    np.maximum(factor, FACTOR_RANGE[0], out=features[PATTERN])
    if layers and (cold := tracked & (cloud.coldness > COLD)).any():
        given = inputs(cloud, features, cold, mesh)
        features[PATTERN][cold] = factors(layers, given, cold, mesh.periodic).clip(*FACTOR_RANGE)


def factors(layers: Layers, given: Field, cold: Mask, periodic: bool) -> Field:
    """The network's output for each cold block, from their `inputs`."""
    values = np.vstack([given, np.zeros_like(given[:1])])
    found: Field = forward(layers, _Sparse.of(cold, periodic), values)[:-1, 0]
    return found


class _Sparse(NamedTuple):
    """Values are [cold block, channel], with a last row of zeros for all the other blocks."""

    cold: Mask
    periodic: bool
    rows: NDArray[np.int32]  # of each block's values, with a border of one block
    places: NDArray[np.intp]  # of each cold block's south-western neighbour, in `rows` flattened

    @staticmethod
    def of(cold: Mask, periodic: bool) -> "_Sparse":
        rows = np.empty((cold.shape[0] + 2, cold.shape[1] + 2), np.int32)
        places = np.flatnonzero(cold)
        places += 2 * (places // cold.shape[1])
        rows[:] = len(places)
        rows.ravel()[places + rows.shape[1] + 1] = np.arange(len(places), dtype=np.int32)
        rows[0], rows[-1] = rows[1], rows[-2]
        rows[:, [0, -1]] = rows[:, [-2, 1] if periodic else [1, -2]]
        return _Sparse(cold, periodic, rows, places)

    def convolve(self, values: Field, layer: Field) -> Field:
        return self._apply(values, layer, self.places, range(3), rectify=True)

    def descend(self, values: Field, layer: Field) -> tuple["_Sparse", Field]:
        even = np.pad(self.cold, [(0, size % 2) for size in self.cold.shape])
        cold = even[::2, ::2] | even[::2, 1::2] | even[1::2, ::2] | even[1::2, 1::2]
        parents = _Sparse.of(cold, self.periodic)
        row = parents.places // parents.rows.shape[1]
        corners = 2 * (parents.places + row * (self.rows.shape[1] - parents.rows.shape[1]))
        return parents, self._apply(values, layer, corners, range(1, 3), rectify=True)

    def mix(self, values: Field, layer: Field) -> Field:
        return self._apply(values, layer, self.places, range(1, 2), rectify=False)

    def from_parents(self, coarse: Field) -> Field:
        row = self.places // (width := self.rows.shape[1])
        parents = (row >> 1) * width + (self.places - row * width >> 1)
        taken = np.zeros(parents.max() + 1, bool)
        taken[parents] = True
        return coarse.take(np.append(np.cumsum(taken)[parents] - 1, -1), axis=0)

    def _apply(
        self, values: Field, layer: Field, places: NDArray[np.intp], taps: range, rectify: bool
    ) -> Field:
        count, channels = len(places), layer.shape[1]
        offsets = np.add.outer(np.multiply(taps, self.rows.shape[1]), taps).ravel()
        weights = np.zeros((len(layer), -(-channels // WIDTH) * WIDTH), np.float32)
        weights[:, :channels] = layer
        out = buffers.empty((count + ROWS, weights.shape[1]))
        given = np.ascontiguousarray(values, np.float32), self.rows.ravel(), places, offsets
        floor = np.float32(0 if rectify else -np.inf)
        over_rows(_convolve, -(-count // CHUNK), out.size, *given, weights, floor, out)
        out[count] = 0
        return out[: count + 1, :channels]


@kernel
def _convolve(
    first: int,
    last: int,
    values: Field,
    rows: NDArray[np.int32],
    places: NDArray[np.intp],
    offsets: NDArray[np.intp],
    layer: Field,
    floor: np.float32,
    out: Field,
) -> None:
    """Some chunks of the blocks at `places`. Each takes the values of its neighbours."""
    starts = np.zeros((CHUNK, len(offsets)), np.intp)
    for start in range(first * CHUNK, last * CHUNK, CHUNK):
        size = min(CHUNK, len(places) - start)
        for block in range(size):
            for tap in range(len(offsets)):
                starts[block, tap] = rows[places[start + block] + offsets[tap]] * values.shape[1]
        chunk = starts[: -(-size // ROWS) * ROWS]
        matrix_product(values.reshape(-1), chunk, layer[:-1], layer[-1], floor, out[start:])
