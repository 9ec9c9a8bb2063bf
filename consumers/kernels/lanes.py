"""Weighted sums over a small box of pixels, eight at a time.

A cell's box is about six pixels wide: too few for the compiler to vectorise a loop over them.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from streamer import vectors

LANES = 8
MOSTLY = 127  # a weight above this counts for the least pixel
AHEAD = 8  # lines. Boxes are best taken from the top down: memory is fetched so far below each


def weighted_sums(
    pixels: np.ndarray, first: int, width: int, weights: np.ndarray, at: int, lines: int
) -> tuple[np.float32, np.float32, np.float32]:
    """Σ weight × pixel, Σ weight and the least pixel, of the finite ones in a box LANES wide.

    The float32 pixels start at `first`, with `width` from line to line. The uint8 weights start at
    `at` and follow one another. Both arrays are flat. The vector form adds in the same order.
    """
    sums, least = np.zeros((2, LANES), np.float32), np.float32(np.inf)
    for line in range(lines):
        for lane in range(LANES):
            weight = np.float32(weights[at + line * LANES + lane])
            pixel = pixels[first + line * width + lane]
            if np.isfinite(pixel):
                sums[0, lane] += weight * pixel
                sums[1, lane] += weight
                least = min(least, pixel) if weight > MOSTLY else least
    for shift in (4, 2, 1):
        for lane in range(shift):
            sums[0, lane] += sums[0, lane + shift]
            sums[1, lane] += sums[1, lane + shift]
    return sums[0, 0], sums[1, 0], least


@vectors.vector_form(weighted_sums, types.UniTuple(types.float32, 3))
def _vector_sums(
    builder: ir.IRBuilder, pixels: Any, first: Any, width: Any, weights: Any, at: Any, lines: Any
) -> list[ir.Value]:
    from numba.core import cgutils

    def every(value: float) -> ir.Value:
        return vectors.constant(ir.FloatType(), [value] * LANES)

    def lesser(one: ir.Value, other: ir.Value) -> ir.Value:
        return builder.select(builder.fcmp_ordered("<", one, other), one, other)

    zero, steps = every(0.0), ((builder.fadd, 0.0), (builder.fadd, 0.0), (lesser, np.inf))
    results = [cgutils.alloca_once_value(builder, every(start)) for _, start in steps]
    with cgutils.for_range(builder, lines) as loop:
        place = builder.gep(pixels, [builder.add(first, builder.mul(loop.index, width))])
        vectors.prefetch(builder, builder.gep(place, [builder.mul(width, width.type(AHEAD))]), 2)
        value = vectors.load(builder, place, LANES, ir.FloatType())
        place = builder.gep(weights, [builder.add(at, builder.mul(loop.index, at.type(LANES)))])
        weight = builder.uitofp(vectors.load(builder, place, LANES, ir.IntType(8)), zero.type)
        finite = builder.fcmp_ordered("==", builder.fsub(value, value), zero)
        mostly = builder.and_(finite, builder.fcmp_ordered(">", weight, every(MOSTLY)))
        terms = (finite, builder.fmul(weight, value)), (finite, weight), (mostly, value)
        for result, (step, _), (counts, term) in zip(results, steps, terms, strict=True):
            before = builder.load(result)
            builder.store(builder.select(counts, step(before, term), before), result)
    return [
        _across(builder, step, builder.load(x)) for x, (step, _) in zip(results, steps, strict=True)
    ]


def _across(builder: ir.IRBuilder, step: Any, vector: ir.Value) -> ir.Value:
    for shift in (4, 2, 1):
        vector = step(vector, vectors.shuffled(builder, vector, (i ^ shift for i in range(LANES))))
    return builder.extract_element(vector, ir.IntType(32)(0))
