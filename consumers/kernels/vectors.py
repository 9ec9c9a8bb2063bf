"""Sixteen float32 values as one, for the loops that the compiler does not keep in registers.

These work only inside kernels. An array must be contiguous float32, and is indexed as if it were
flat. No index is checked. A processor with narrower registers takes each value in parts.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.extending import models, register_model
from numpy.typing import NDArray

from consumers.kernels.threads import Field, kernel
from streamer import vectors

WIDTH = 16
ROWS = 6  # of a matrix product at a time: enough to keep two multipliers busy
_FLOAT = ir.FloatType()
intrinsic: Any = extending.intrinsic  # callers leave out the first parameter of each


class _Vector(types.Type):
    pass


_VECTOR = _Vector("vector of float32")


@register_model(_Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, ir.VectorType(_FLOAT, WIDTH))


def _checked(array: Any) -> Any:
    if array.layout != "C" or array.dtype != types.float32:
        raise TypeError(f"vectors need contiguous float32, not {array}")
    return array


def _address(context: Any, builder: Any, signature: Any, given: Any) -> ir.Value:
    start = context.make_array(signature.args[0])(context, builder, given[0]).data
    return builder.gep(start, [given[1]])


@intrinsic
def load(typing: Any, array: Any, at: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, given: Any) -> ir.Value:
        return vectors.load(builder, _address(context, builder, signature, given), WIDTH, _FLOAT)

    return _VECTOR(_checked(array), types.intp), generate


@intrinsic
def store(typing: Any, array: Any, at: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, given: Any) -> None:
        vectors.store(builder, _address(context, builder, signature, given), given[2])

    return types.none(_checked(array), types.intp, _VECTOR), generate


@intrinsic
def value_at(typing: Any, array: Any, at: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, given: Any) -> ir.Value:
        return builder.load(_address(context, builder, signature, given))

    return types.float32(_checked(array), types.intp), generate


@intrinsic
def repeat(typing: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, given: Any) -> ir.Value:
        return vectors.repeated(builder, given[0], WIDTH)

    return _VECTOR(types.float32), generate


@intrinsic
def add_product(typing: Any, total: Any, weight: Any, vector: Any) -> Any:
    """total + weight × vector, where the weight is a number."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> ir.Value:
        product = builder.fmul(
            vectors.repeated(builder, given[1], WIDTH), given[2], flags=["contract"]
        )
        return builder.fadd(given[0], product, flags=["contract"])

    return _VECTOR(_VECTOR, types.float32, _VECTOR), generate


@intrinsic
def at_least(typing: Any, vector: Any, floor: Any) -> Any:
    """NaN stays NaN."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> ir.Value:
        least = vectors.repeated(builder, given[1], WIDTH)
        return builder.select(builder.fcmp_ordered("<", given[0], least), least, given[0])

    return _VECTOR(_VECTOR, types.float32), generate


@kernel
def matrix_product(
    left: Field, starts: NDArray[np.intp], right: Field, bias: Field, floor: np.float32, out: Field
) -> None:
    """max(left @ right + bias, floor), where each row of `left` is gathered from equal pieces.

    `starts` is [row, piece]. Rows come in multiples of ROWS, and columns in multiples of WIDTH.
    """
    (rows, pieces), columns = starts.shape, right.shape[1]
    depth = len(right) // pieces
    for row in range(0, rows, ROWS):
        for column in range(0, columns, WIDTH):
            a = b = c = d = e = f = load(bias, column)
            for piece in range(pieces):
                p, q, r = starts[row, piece], starts[row + 1, piece], starts[row + 2, piece]
                s, t, u = starts[row + 3, piece], starts[row + 4, piece], starts[row + 5, piece]
                for k in range(depth):
                    line = load(right, (piece * depth + k) * columns + column)
                    a = add_product(a, value_at(left, p + k), line)
                    b = add_product(b, value_at(left, q + k), line)
                    c = add_product(c, value_at(left, r + k), line)
                    d = add_product(d, value_at(left, s + k), line)
                    e = add_product(e, value_at(left, t + k), line)
                    f = add_product(f, value_at(left, u + k), line)
            for k, total in enumerate((a, b, c, d, e, f)):
                store(out, (row + k) * columns + column, at_least(total, floor))


@kernel
def weighted_sum(source: Field, starts: NDArray[np.intp], weights: Field, out: Field) -> None:
    """Of the stretches of `source` that begin at `starts` and are as long as `out`."""
    if len(out) < WIDTH:
        for x in range(len(out)):
            out[x] = 0
            for k in range(len(weights)):
                out[x] += weights[k] * value_at(source, starts[k] + x)
        return
    for first in range(0, len(out), WIDTH):
        x, total = min(first, len(out) - WIDTH), repeat(0)  # the last overlaps the one before
        for k in range(len(weights)):
            total = add_product(total, weights[k], load(source, starts[k] + x))
        store(out, x, total)
