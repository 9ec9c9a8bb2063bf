"""Large arrays on memory that is used again.

A global step passes through most of a gigabyte of arrays. Fresh from the operating system, each
page of that costs a fault, which takes longer than all the arithmetic done on it.
"""

import math
import weakref
from collections import deque
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from streamer.allocator import trim_heap

RECYCLED_FROM = 2**25  # bytes; `streamer.allocator` has the heap keep smaller ones
IDLE_BYTES = 2**28  # kept at most, of each size


@lru_cache(maxsize=24)
def _idle(size: int) -> deque[NDArray[np.uint8]]:
    return deque(maxlen=IDLE_BYTES // size)


def give_back() -> None:
    """Return all spare memory to the system. The next work has to fault it in again."""
    _idle.cache_clear()
    trim_heap()


def empty(shape: tuple[int, ...], dtype: DTypeLike = np.float32) -> NDArray[Any]:
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size < RECYCLED_FROM:
        return np.empty(shape, dtype)
    idle = _idle(size)
    try:
        memory = idle.pop()
    except IndexError:
        memory = np.empty(size, np.uint8)
    # Every view refers to `owner`, so it dies only when the last of them has.
    owner = np.frombuffer(memory.data, dtype)
    weakref.finalize(owner, idle.append, memory)
    return owner.reshape(shape)


def full(shape: tuple[int, ...], value: Any, dtype: DTypeLike = np.float32) -> NDArray[Any]:
    """Filled with a number, or with a copy of an array."""
    array = empty(shape, dtype)
    array[...] = value
    return array
