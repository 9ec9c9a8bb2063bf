"""Arrays as dtype, shape and compressed bytes."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import zstandard
from numpy.typing import NDArray

from streamer import limits

_DTYPES = {"|b1", "|i1", "|u1", *(f"<{kind}{size}" for kind in "iuf" for size in (2, 4, 8))}
_CACHED_ITEMS = 2**17


@dataclass(frozen=True)
class Packed:
    """An array that stays compressed until it is needed."""

    dtype: str  # numpy's notation, such as "<f4"
    shape: tuple[int, ...]  # row-major
    codec: str  # "zstd", or "shuffle-zstd": all first bytes, then all second bytes, and so on
    data: bytes

    @staticmethod
    def of(array: NDArray[Any], *, quick: bool = False) -> Packed:
        """Compress `array`. `quick` saves time at a cost in size, for what is sent at once."""
        dtype = array.dtype.newbyteorder("<")
        if dtype.str not in _DTYPES:
            raise TypeError(f"arrays of {array.dtype} cannot be stored")
        raw = np.ascontiguousarray(array, dtype).reshape(-1).view(np.uint8)
        shuffled = dtype.itemsize > 1
        if shuffled:
            raw = _shuffled(raw, dtype.itemsize)
        data = zstandard.compress(raw.data, -5 if quick else 1)
        if not quick:  # the library's result keeps all the room that the raw bytes would need
            data = memoryview(data).tobytes()
        return Packed(dtype.str, array.shape, "shuffle-zstd" if shuffled else "zstd", data)

    def unpack(self) -> NDArray[Any]:
        """A new, writable array."""
        if self.dtype not in _DTYPES or self.codec not in ("zstd", "shuffle-zstd"):
            raise ValueError(f"an array of {self.dtype!r} packed by {self.codec!r} is not known")
        dtype = np.dtype(self.dtype)
        size = math.prod(self.shape) * dtype.itemsize
        if min(self.shape, default=0) < 0 or size > limits.ARRAY_BYTES:
            raise ValueError(f"an array of shape {self.shape} is past the size limit")
        raw = np.empty(size, np.uint8)
        try:
            with zstandard.ZstdDecompressor().stream_reader(self.data) as stream:
                whole = (not size or stream.readinto(raw.data) == size) and not stream.read(1)
        except zstandard.ZstdError as error:
            raise ValueError(f"an array's bytes are damaged ({error})") from error
        if not whole:
            raise ValueError(f"an array's bytes do not fill its shape {self.shape}")
        if self.codec == "shuffle-zstd":
            raw = unshuffled(raw, dtype.itemsize)
        return raw.view(dtype).reshape(self.shape)


# Both work on whole items, since numpy vectorises shifts and casts, but not a strided copy.
def _shuffled(raw: NDArray[np.uint8], width: int) -> NDArray[np.uint8]:
    items = raw.view(f"<u{width}")
    planes = np.empty((width, items.size), np.uint8)
    for first in range(0, items.size, _CACHED_ITEMS):
        part = slice(first, first + _CACHED_ITEMS)
        planes[0, part] = items[part]
        for byte in range(1, width):
            planes[byte, part] = items[part] >> 8 * byte
    return planes.reshape(-1)


def unshuffled(raw: NDArray[np.uint8], width: int) -> NDArray[np.uint8]:
    planes = raw.reshape(width, -1)
    items = np.empty(planes.shape[1], f"<u{width}")
    for first in range(0, items.size, _CACHED_ITEMS):
        part = slice(first, first + _CACHED_ITEMS)
        joined = items[part]
        joined[:] = planes[-1, part]
        for plane in planes[-2::-1]:
            joined *= 256
            joined |= plane[part]
    return items.view(np.uint8)
