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
from numba import njit, types
from numpy.typing import NDArray

from streamer import vectors

Bytes = NDArray[np.uint8]
# For each byte of the sorted column: how often it came before << 8 | the byte.
Links = NDArray[np.uint32]

_BLOCK_MAGIC, _END_MAGIC = 0x314159265359, 0x177245385090
_BLOCK_BYTES = 900_000
_SELECTORS, _GROUP = 2**15, 50  # a selector names the code of the next 50 symbols
_LONGEST_CODE, _QUICK_BITS = 20, 11
_QUICK_CODES = 5  # fit in a window of 57 bits
_RUN = 16  # links are written so many at a time
_SLACK = 2**18  # bytes after the input: more than can be read between two checks for its end
_CHAINS, _SPACING = 64, 256  # chains followed at once, and rows between their starts
_CHUNK = 256  # bytes that are searched for a run at a time
_CRC_BYTES = 16  # taken at a time

_kernel = njit(cache=True, nogil=True, error_model="numpy")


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


@_kernel
def _window(packed: Bytes, bit: int) -> Any:
    """At least 57 bits from `bit` on, at the top of a uint64."""
    at, word = np.uint64(bit >> 3), np.uint64(0)
    for byte in range(8):
        word = word << np.uint64(8) | np.uint64(packed[at + np.uint64(byte)])
    return word << np.uint64(bit & 7)


@_kernel
def _peek(packed: Bytes, bit: int) -> Any:
    """The 24 bits from `bit` on."""
    return np.int64(_window(packed, bit) >> np.uint64(40))


def _move_to_front(recent: Bytes, half: int, rank: int) -> Any:
    """From the 256 bytes at `half` to the other 256, which is quicker than in place."""
    for place in range(1, 256):
        recent[(half ^ 256) + place] = recent[half + place - (place <= rank)]
    recent[half ^ 256] = recent[half + rank]
    return recent[half + rank]


@vectors.vector_form(_move_to_front, types.uint8)
def _move_all(builder: ir.IRBuilder, recent: ir.Value, half: ir.Value, rank: ir.Value) -> ir.Value:
    source, target = (builder.gep(recent, [x]) for x in (half, builder.xor(half, half.type(256))))
    byte = builder.load(builder.gep(source, [rank]))
    before = vectors.load(builder, source, 256, byte.type)
    last = vectors.repeated(builder, builder.trunc(rank, byte.type), 256)
    moves = builder.icmp_unsigned("<=", vectors.constant(byte.type, range(256)), last)
    front, order = vectors.repeated(builder, byte, 256), [256, *range(255)]
    moved = builder.shuffle_vector(before, front, vectors.constant(ir.IntType(32), order))
    vectors.store(builder, target, builder.select(moves, moved, before))
    return byte


def _write_run(links: Links, at: int, link: int) -> None:
    for step in range(_RUN):
        links[at + step] = link + (step << 8)


@vectors.vector_form(_write_run)
def _write_whole_run(builder: ir.IRBuilder, links: ir.Value, at: ir.Value, link: ir.Value) -> None:
    word = ir.IntType(32)
    first = vectors.repeated(builder, builder.trunc(link, word), _RUN)
    run = builder.add(first, vectors.constant(word, range(0, _RUN << 8, 1 << 8)))
    vectors.store(builder, builder.gep(links, [at]), run)


def _fetch(links: Links, row: int) -> None:
    """A hint that this link will soon be read."""


@vectors.vector_form(_fetch)
def _prefetch(builder: ir.IRBuilder, links: ir.Value, row: ir.Value) -> None:
    vectors.prefetch(builder, builder.gep(links, [row]), level=1)


@_kernel
def _read_code(packed: Bytes, bit: int, symbols: int, quick: Any, ordered: Any, ends: Any) -> int:
    """Read one Huffman code into its tables. Returns the next bit, or -1.

    `ordered` gets symbol << 5 | length in the order of the codes, and `ends` the 20-bit value
    that each is below. For each value of the leading bits `quick` gets the same as `ordered`, or
    for longer codes the first one's place there, inverted.
    """
    lengths = np.empty(symbols, np.int64)
    length, bit = _peek(packed, bit) >> 19, bit + 5
    for symbol in range(symbols):
        for _ in range(_LONGEST_CODE):
            change = _peek(packed, bit) >> 22
            if change < 2:
                break
            length += 1 if change == 2 else -1
            bit += 2
        if _peek(packed, bit) >> 23 or not 1 <= length <= _LONGEST_CODE:
            return -1
        lengths[symbol], bit = length, bit + 1
    place = end = filled = 0
    for length in range(1, _LONGEST_CODE + 1):
        for symbol in range(symbols):
            if lengths[symbol] == length:
                end += 1 << (_LONGEST_CODE - length)
                if end > 1 << _LONGEST_CODE:
                    return -1
                ordered[place], ends[place] = symbol << 5 | length, end
                while filled << (_LONGEST_CODE - _QUICK_BITS) < end:
                    quick[filled] = ordered[place] if length <= _QUICK_BITS else ~place
                    filled += 1
                place += 1
    return bit if end == 1 << _LONGEST_CODE else -1


@_kernel
def _read_block(
    packed: Bytes, bit: int, last_bit: int, links: Links, counts: Any
) -> tuple[int, int]:
    """Decode a block's sorted column, and count its bytes.

    Returns its length, or -1, and the next bit.
    """
    room, used = np.zeros(2 * 256 + 64, np.uint8), 0
    recent = room[-np.int64(room.ctypes.data) % 64 :]  # on whole lines of the cache
    ranges, bit = _peek(packed, bit) >> 8, bit + 16
    for high in range(16):
        if ranges >> (15 - high) & 1:
            present, bit = _peek(packed, bit) >> 8, bit + 16
            for low in range(16):
                if present >> (15 - low) & 1:
                    recent[used], used = 16 * high + low, used + 1
    codes, groups, bit = _peek(packed, bit) >> 21, _peek(packed, bit + 3) >> 9, bit + 18
    if used == 0 or not 2 <= codes <= 6:
        return -1, bit
    selectors, order = np.empty(_SELECTORS, np.int64), 0x543210  # a code in each four bits
    for group in range(groups):
        ones, rank = _peek(packed, bit), 0
        while rank < codes and ones >> (23 - rank) & 1:
            rank += 1
        if rank == codes:
            return -1, bit
        selectors[group], bit, ahead = order >> 4 * rank & 15, bit + rank + 1, (1 << 4 * rank) - 1
        order = order & ~(ahead << 4 | 15) | (order & ahead) << 4 | selectors[group]
    quick = np.empty((6, 1 << _QUICK_BITS), np.int16)
    ordered, ends = np.empty((6, 258), np.int32), np.empty((6, 258), np.int32)
    for code in range(codes):
        bit = _read_code(packed, bit, used + 2, quick[code], ordered[code], ends[code])
        if bit < 0:
            return -1, bit

    size, weight, half = 0, 1, 0
    for group in range(groups):
        if bit > last_bit:
            break
        table = np.uint64(selectors[group])
        for _ in range(_GROUP // _QUICK_CODES):
            window = _window(packed, bit)
            for _ in range(_QUICK_CODES):
                entry: Any = np.int64(quick[table, window >> np.uint64(64 - _QUICK_BITS)])
                window <<= np.uint64(entry & 31)
                if entry < 0:
                    value, place = _peek(packed, bit) >> (24 - _LONGEST_CODE), np.uint64(~entry)
                    while value >= ends[table, place]:
                        place += np.uint64(1)
                    entry = np.int64(ordered[table, place])
                    window = _window(packed, bit + (entry & 31))
                symbol, bit = entry >> 5, bit + (entry & 31)
                if symbol > used:
                    return size, bit
                # Symbols 0 and 1 are the digits of the length of a run of the last byte.
                in_run = (symbol - 2) >> 63
                count = 1 + (in_run & ((weight << (symbol & 1)) - 1))
                weight = 1 + (in_run & (2 * weight - 1))
                if size + count > _BLOCK_BYTES:
                    return -1, bit
                byte, half = _move_to_front(recent, half, ~in_run & (symbol - 1)), half ^ 256
                link = counts[byte] << 8 | byte
                _write_run(links, size, link)
                if count > _RUN:
                    for step in range(_RUN, count, _RUN):
                        _write_run(links, size + step, link + (step << 8))
                counts[byte] += count
                size += count
    return -1, bit


@_kernel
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


@_kernel
def _copy(source: Bytes, target: Bytes) -> None:
    for place in range(len(source)):
        target[place] = source[place]


@_kernel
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


@_kernel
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
    text, links = np.empty(_BLOCK_BYTES, np.uint8), np.empty(_BLOCK_BYTES + _RUN, np.uint32)
    trails = _seldom_filled(_CHAINS * (_BLOCK_BYTES + 64)).reshape(_CHAINS, -1)
    out = _seldom_filled(52 * _BLOCK_BYTES)  # five bytes can stand for 259
    bit, last_bit = 0, 8 * len(content)
    while bit < last_bit and content.startswith(b"BZh", bit // 8):
        bit, combined = bit + 32, 0
        while _bits(content, bit, 48) == _BLOCK_MAGIC:
            origin, stated = _bits(content, bit + 80, 25), _bits(content, bit + 48, 32)
            counts = np.zeros(256, np.int64)
            size, bit = _read_block(packed, bit + 105, last_bit, links, counts)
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
