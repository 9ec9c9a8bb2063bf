"""A small neural network, evaluated for each block. `kalman` gives its outputs their meaning."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from consumers.kernels import buffers
from consumers.kernels.threads import Field, kernel
from consumers.kernels.vectors import ROWS, matrix_product

CHUNK = 256  # blocks at a time, so that the layers stay in the first cache


class Network(NamedTuple):
    """Two hidden layers of rectifiers. Inputs are held within the range that it was fitted on."""

    rates: int  # this many leading inputs are rain rates, of which it takes the square root
    limits: Field  # [lowest or highest, input]
    layers: tuple[Field, ...]  # [output, input and then the bias]

    def __call__(self, inputs: Sequence[Field]) -> Field:
        """The outputs [output, row, column]. Each is positive: ((y + √(y² + 4)) / 2)²."""
        out = buffers.empty((len(self.layers[-1]), *inputs[0].shape))
        flat = tuple(field.reshape(-1) for field in inputs)
        _evaluate(flat, self, out.reshape(len(out), -1))
        return out


@kernel
def _evaluate(inputs: tuple[Field, ...], network: Network, out: Field) -> None:
    rates, limits, (lower, middle, upper) = network
    width = max(len(inputs), len(lower), len(middle), len(upper)) + ROWS
    here, there = np.zeros((width, CHUNK), np.float32), np.zeros((width, CHUNK), np.float32)
    zero, four = np.float32(0), np.float32(4)
    for start in range(0, out.shape[1], CHUNK):
        size = min(CHUNK, out.shape[1] - start)
        for k in range(len(inputs)):
            source, target = inputs[k][start:], here[k]
            low, high = limits[0, k], limits[1, k]
            for x in range(size):
                value = np.sqrt(max(source[x], zero)) if k < rates else source[x]
                target[x] = min(max(value, low), high)
        _layer(lower, here, there, zero)
        _layer(middle, there, here, zero)
        _layer(upper, here, there, np.float32(-100))
        for k in range(len(upper)):
            source, target = there[k], out[k, start:]
            for x in range(size):
                twice = source[x] + np.sqrt(source[x] * source[x] + four)
                target[x] = twice * twice / four


@kernel
def _layer(weights: Field, inputs: Field, out: Field, floor: np.float32) -> None:
    """Both `inputs` and `out` need spare rows."""
    outputs, depth = weights.shape
    starts = np.empty((-(-outputs // ROWS) * ROWS, 1), np.intp)
    for row in range(len(starts)):
        starts[row, 0] = min(row, outputs - 1) * depth
    inputs[depth - 1] = 1  # for the bias, which is the last of each output's weights
    matrix_product(
        weights.reshape(-1), starts, inputs[:depth], np.zeros(CHUNK, np.float32), floor, out
    )
