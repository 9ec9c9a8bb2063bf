"""Runs a kernel over strips of rows on several threads.

Each row is computed alone and nothing is summed across strips, so the result does not depend on
the number of threads. Plain threads compile faster than ``prange`` and may be entered by several
services of one process at once.
"""

from collections import deque
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from streamer import cores

Field = NDArray[np.float32]
Mask = NDArray[np.bool_]

THREADED_FROM = 400_000  # cells; below this, handing work over costs more than it saves
STRIP = 100_000  # cells of a numpy expression that stay in cache
STRIPS_PER_THREAD = 4  # cloud is unevenly spread over latitude


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile with vector arithmetic, but keep NaN meaningful.

    Kernels pass constants to each other as `np.int64`: each bare number is compiled for anew.
    """
    relaxed = {"contract", "reassoc", "arcp", "nsz"}
    return numba.njit(cache=True, nogil=True, fastmath=relaxed, error_model="numpy")(function)


@kernel
def warm_up() -> None:
    """Numba takes half a second to set itself up, at the first kernel that a process calls."""


def over_rows(work: Callable[..., None], rows: int, cells: int, *arguments: object) -> None:
    """Call ``work(first, last, *arguments)`` on strips that together cover `rows` rows."""
    if cells < THREADED_FROM or (threads := cores.threads()) == 1:
        work(0, rows, *arguments)
        return
    edges = np.linspace(0, rows, threads * STRIPS_PER_THREAD + 1).astype(int).tolist()
    strips, pool = deque(pairwise(edges)), cores.pool()

    def drain() -> None:
        while True:
            try:
                first, last = strips.popleft()
            except IndexError:
                return
            work(first, last, *arguments)

    helping = [pool.submit(drain) for _ in range(threads - 1)]
    try:
        drain()
    finally:
        # On a busy host a helper may not have started yet, and is then not waited for.
        for helper in helping:
            if not helper.cancel():
                helper.result()


def in_strips(work: Callable[[slice], None], shape: tuple[int, ...]) -> None:
    """Call `work` on slices of rows, so few that numpy's temporaries stay in cache."""
    rows, columns = shape
    height = max(1, STRIP // columns)

    def strips(first: int, last: int) -> None:
        for strip in range(first, last):
            work(slice(strip * height, min((strip + 1) * height, rows)))

    over_rows(strips, -(-rows // height), rows * columns)


def cellwise(work: Callable[..., None], *arrays: NDArray[Any]) -> None:
    """Call `work`, which changes some of `arrays` in place, on strips of them."""
    in_strips(lambda rows: work(*(array[..., rows, :] for array in arrays)), arrays[0].shape[-2:])
