"""A quicker bzip2 decoder, for the scans whose unpacking is most of the streamer's work.

libbzip2 guesses a branch wrongly at most symbols, and then undoes the Burrows-Wheeler sort by
following one chain through a table that is larger than the cache. This takes each symbol without
a branch, and follows many parts of the chain at once. It vouches only for what passes every
checksum, and leaves all else to the library.
"""

import mmap
from collections.abc import Iterator
from typing import Any

import numpy as np
from llvmlite import ir
from numpy.typing import NDArray

from streamer import vectors
from streamer.readers.bzip2_column import BLOCK_BYTES, RUN, Bytes, Links, kernel, read_block

_BLOCK_MAGIC, _END_MAGIC = 0x314159265359, 0x177245385090
_SLACK = 2**18  # bytes after the input: more than can be read between two checks for its end
_CHAINS, _SPACING = 64, 256  # chains followed at once, and rows between their starts
_CHUNK = 256  # bytes that are searched for a run at a time
_CRC_BYTES = 16  # taken at a time


class _DoubtError(Exception):
    """The input is damaged, cut short, or of a variant that is left to the library."""


def _crc_tables() -> NDArray[np.uint32]:
    """Row k is the checksum of a byte that k zero bytes follow."""
    crc, rows = np.arange(256, dtype=np.uint32) << 24, []
    for _ in range(_CRC_BYTES):
        for _ in range(8):
            crc = (crc << 1) ^ ((crc >> 31) * np.uint32(0x04C11DB7))
        rows.append(crc)
    return np.stack(rows)


_CRC = _crc_tables()


def _fetch(links: Links, row: int) -> None:
    """A hint that this link will soon be read."""


@vectors.vector_form(_fetch)
def _prefetch(builder: ir.IRBuilder, links: ir.Value, row: ir.Value) -> None:
    vectors.prefetch(builder, builder.gep(links, [row]), level=1)


@kernel
def _unsort(links: Links, counts: Any, origin: int, trails: Bytes, text: Bytes) -> None:
    """Undo the Burrows-Wheeler sort, from the last byte of the `text` to the first."""
    size, firsts, below = len(text), np.empty(256, np.uint32), 0
    for byte in range(256):
        firsts[byte], below = below, below + counts[byte]

    # The chain is cut at evenly spaced rows, and its pieces are followed side by side.
    first_row = origin % _SPACING
    count = (size - first_row + _SPACING - 1) // _SPACING
    pieces = np.empty((count, 4), np.int64)  # its trail, its end and start there, the next piece
    following, at = np.full(_CHAINS, -1), np.full(_CHAINS, first_row)
    begun, ended, step = 0, 0, size
    while ended < count:
        for chain in range(_CHAINS):
            row = at[chain]
            if row & (_SPACING - 1) == first_row:
                piece = following[chain]
                if piece >= 0:
                    pieces[piece, 2], pieces[piece, 3] = step + 1, row // _SPACING
                    following[chain], ended = -1, ended + 1
                if begun == count:
                    continue
                following[chain], pieces[begun, 0], pieces[begun, 1] = begun, chain, step + 1
                row, begun = first_row + begun * _SPACING, begun + 1
            link = np.int64(links[np.uint64(row)])
            trails[chain, np.uint64(step)] = link & 255
            at[chain] = row = firsts[np.uint64(link & 255)] + (link >> 8)
            _fetch(links, row)
        step -= 1
    piece = origin // _SPACING
    while size:
        chain, end = pieces[piece, 0], pieces[piece, 1]
        length = min(end - pieces[piece, 2], size)
        _copy(trails[chain, end - length : end], text[size - length : size])
        piece, size = pieces[piece, 3], size - length


@kernel
def _copy(source: Bytes, target: Bytes) -> None:
    for place in range(len(source)):
        target[place] = source[place]


@kernel
def _expand(text: Bytes, out: Bytes) -> int:
    """Undo the runs: four equal bytes, then a count of more. Returns the length."""
    size = place = 0
    while place < len(text):
        chunk, runs = text[place : place + _CHUNK], False
        for at in range(len(chunk) - 4):
            byte = chunk[at]
            runs |= (byte == chunk[at + 1]) & (byte == chunk[at + 2]) & (byte == chunk[at + 3])
        stop = place + (len(chunk) - 4 if len(chunk) == _CHUNK else len(chunk))
        if not runs:
            _copy(text[place:stop], out[size : size + stop - place])
            size, place = size + stop - place, stop
        while place < stop:
            byte, length, step = text[place], 1, 1
            run = place + 4 < len(text) and byte == text[place + 1]
            if run and byte == text[place + 2] and byte == text[place + 3]:
                length, step = 4 + text[place + 4], 5
            for at in range(length):
                out[np.uint64(size + at)] = byte
            size, place = size + length, place + step
    return size


@kernel
def _checksum(text: Bytes, crcs: Any) -> int:
    crc, words = 0xFFFFFFFF, len(text) // _CRC_BYTES
    for word in range(words):
        mixed = 0
        for part in range(_CRC_BYTES - 1, -1, -1):
            carried = crc >> (24 - 8 * part) & 255 if part < 4 else 0
            index = carried ^ text[np.uint64(_CRC_BYTES * word + part)]
            mixed ^= crcs[_CRC_BYTES - 1 - part, np.uint64(index)]
        crc = mixed
    for place in range(words * _CRC_BYTES, len(text)):
        crc = (crc << 8 & 0xFFFFFFFF) ^ crcs[0, crc >> 24 ^ text[place]]
    return crc ^ 0xFFFFFFFF


def _bits(content: bytes, bit: int, count: int) -> int:
    window = content[bit // 8 : bit // 8 + 8].ljust(8, b"\0")
    return int.from_bytes(window) >> (64 - count - bit % 8) & ((1 << count) - 1)


def _seldom_filled(size: int) -> Bytes:
    """Only the pages that are written cost anything. numpy would ask for pages of 2 MB."""
    return np.frombuffer(mmap.mmap(-1, size, access=mmap.ACCESS_COPY), np.uint8)


def _blocks(content: bytes) -> Iterator[bytes]:
    """Each block of one or more streams, unpacked."""
    packed = np.frombuffer(content + bytes(_SLACK), np.uint8)
    text, links = np.empty(BLOCK_BYTES, np.uint8), np.empty(BLOCK_BYTES + RUN, np.uint32)
    trails = _seldom_filled(_CHAINS * (BLOCK_BYTES + 64)).reshape(_CHAINS, -1)
    out = _seldom_filled(52 * BLOCK_BYTES)  # five bytes can stand for 259
    bit, last_bit = 0, 8 * len(content)
    while bit < last_bit and content.startswith(b"BZh", bit // 8):
        bit, combined = bit + 32, 0
        while _bits(content, bit, 48) == _BLOCK_MAGIC:
            origin, stated = _bits(content, bit + 80, 25), _bits(content, bit + 48, 32)
            counts = np.zeros(256, np.int64)
            size, bit = read_block(packed, bit + 105, last_bit, links, counts)
            if not origin < size:  # its first bit marks an obsolete variant
                raise _DoubtError
            _unsort(links, counts, origin, trails, text[:size])
            block = out[: _expand(text[:size], out)]
            if _checksum(block, _CRC) != stated:
                raise _DoubtError
            yield block.tobytes()
            combined = (combined << 1 & 0xFFFFFFFF | combined >> 31) ^ stated
        if (_bits(content, bit, 48), _bits(content, bit + 48, 32)) != (_END_MAGIC, combined):
            raise _DoubtError
        bit = (bit + 80 + 7) // 8 * 8
    if bit != last_bit:
        raise _DoubtError


def _past(content: bytes, size: int) -> bytes | None:
    """Whole blocks, until they hold more than `size` bytes. None if anything is amiss by then."""
    blocks = []
    try:
        for block in _blocks(content):
            blocks.append(block)
            if (size := size - len(block)) < 0:
                break
    except _DoubtError:
        return None
    return b"".join(blocks)


def unpack(content: bytes, most: int) -> bytes | None:
    """One or more whole streams, unpacked. None if anything is amiss, or past `most` bytes."""
    unpacked = _past(content, most)
    return unpacked if unpacked is not None and len(unpacked) <= most else None


def head(start: bytes, size: int) -> bytes | None:
    """The first `size` bytes, from the `start` of a file. None unless that holds their blocks."""
    unpacked = _past(start, size)
    return unpacked[:size] if unpacked and len(unpacked) >= size else None
