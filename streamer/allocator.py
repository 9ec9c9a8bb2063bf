"""Spares glibc's allocator and Python's collector work that gains nothing."""

import atexit
import ctypes
import gc
import platform
from functools import cache

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8


@cache
def _glibc() -> ctypes.CDLL | None:
    return ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None


@cache
def reuse_memory() -> None:
    """Keep glibc from giving up, and faulting in again, the memory of every array.

    All threads get one heap, so that what one frees another can use. Elsewhere, nothing.
    """
    if libc := _glibc():
        mallopt = libc.mallopt
        mallopt(_M_ARENA_MAX, 1)
        mallopt(_M_MMAP_THRESHOLD, 32 * 2**20)  # the most that it allows; a global field fits
        mallopt(_M_TRIM_THRESHOLD, 128 * 2**20)


def trim_heap() -> None:
    """Return its free pages to the system, wherever they lie."""
    if libc := _glibc():
        libc.malloc_trim(0)


@cache
def collect_seldom() -> None:
    """For a process of our own. Each full collection takes 0.1 s over the libraries' objects."""
    young, middle, old = gc.get_threshold()
    gc.set_threshold(young, middle, 10 * old)
    atexit.register(gc.freeze)
