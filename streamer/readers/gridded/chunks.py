"""Reads large deflated HDF5 chunks with ISA-L, which is about twice as fast as HDF5's zlib."""

import math
from collections import deque
from contextlib import suppress
from itertools import islice, product
from typing import Any

import numpy as np
from isal import isal_zlib

from streamer import cores
from streamer.bus.packed import unshuffled

_LEAST_BYTES = 32 * 1024  # in a chunk; smaller ones do not repay the calls
_JOB_BYTES = 1_000_000  # inflated by one thread at a time
_DEFLATE, _SHUFFLE = 1, 2  # HDF5's filters

Index = tuple[int | slice, ...]


def read(stored: Any, index: Index) -> np.ndarray:
    """`stored[index]`, for slices without a step."""
    chunk = getattr(stored, "chunks", None)
    if chunk and math.prod(chunk) * stored.dtype.itemsize >= _LEAST_BYTES:
        # HDF5 then deals with what is unusual, such as a chunk never written, or reports damage.
        with suppress(Exception):
            return _inflated(stored, index)
    return np.asarray(stored[index])


def _inflated(stored: Any, index: Index) -> np.ndarray:
    settings, chunk, dtype = stored.id.get_create_plist(), stored.chunks, stored.dtype
    filters = [settings.get_filter(n)[0] for n in range(settings.get_nfilters())]
    if filters not in ([_DEFLATE], [_SHUFFLE, _DEFLATE]):
        raise ValueError("it has other filters")
    parts = (slice(part, part + 1) if isinstance(part, int) else part for part in index)
    spans = [range(size)[part] for size, part in zip(stored.shape, parts, strict=True)]
    block = np.empty([len(span) for span in spans], dtype)
    firsts = (range(s.start - s.start % n, s.stop, n) for s, n in zip(spans, chunk, strict=True))

    def lay(corner: tuple[int, ...], skipped: int, packed: bytes) -> None:
        if skipped:
            raise ValueError("a chunk skips a filter")
        inflater = isal_zlib.decompressobj()
        plain = inflater.decompress(packed, math.prod(chunk) * dtype.itemsize + 1)
        if not inflater.eof:
            raise ValueError("a chunk is cut short, or too long")
        values = np.frombuffer(plain, np.uint8)
        if _SHUFFLE in filters:
            values = unshuffled(values, dtype.itemsize)
        here, there = [], []
        for span, first, size in zip(spans, corner, chunk, strict=True):
            low, high = max(span.start, first), min(span.stop, first + size)
            here.append(slice(low - span.start, high - span.start))
            there.append(slice(low - first, high - first))
        block[tuple(here)] = values.view(dtype).reshape(chunk)[tuple(there)]

    def lay_all(read: list[tuple[Any, ...]]) -> None:
        for each in read:
            lay(*each)

    # Only the inflating leaves this thread.
    corners, together = product(*firsts), max(_JOB_BYTES // (math.prod(chunk) * dtype.itemsize), 1)
    groups = iter(lambda: list(islice(corners, together)), [])
    jobs = ([(corner, *stored.id.read_direct_chunk(corner)) for corner in each] for each in groups)
    deque(cores.map_ahead(lay_all, jobs), maxlen=0)
    return block[tuple(0 if isinstance(part, int) else slice(None) for part in index)]
