"""The first half of `bzip2`: a block's Huffman codes, moves to the front and runs."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numpy.typing import NDArray

from streamer import vectors

Bytes = NDArray[np.uint8]
# For each byte of the sorted column: how often it came before << 8 | the byte.
Links = NDArray[np.uint32]

BLOCK_BYTES = 900_000
_SELECTORS, _GROUP = 2**15, 50  # a selector names the code of the next 50 symbols
_LONGEST_CODE, _QUICK_BITS = 20, 11
_QUICK_CODES = 5  # fit in a window of 57 bits
RUN = 16  # links are written so many at a time

kernel = njit(cache=True, nogil=True, error_model="numpy")


@kernel
def _window(packed: Bytes, bit: int) -> Any:
    """At least 57 bits from `bit` on, at the top of a uint64."""
    at, word = np.uint64(bit >> 3), np.uint64(0)
    for byte in range(8):
        word = word << np.uint64(8) | np.uint64(packed[at + np.uint64(byte)])
    return word << np.uint64(bit & 7)


@kernel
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
    for step in range(RUN):
        links[at + step] = link + (step << 8)


@vectors.vector_form(_write_run)
def _write_whole_run(builder: ir.IRBuilder, links: ir.Value, at: ir.Value, link: ir.Value) -> None:
    word = ir.IntType(32)
    first = vectors.repeated(builder, builder.trunc(link, word), RUN)
    run = builder.add(first, vectors.constant(word, range(0, RUN << 8, 1 << 8)))
    vectors.store(builder, builder.gep(links, [at]), run)


@kernel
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


@kernel
def read_block(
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
                if size + count > BLOCK_BYTES:
                    return -1, bit
                byte, half = _move_to_front(recent, half, ~in_run & (symbol - 1)), half ^ 256
                link = counts[byte] << 8 | byte
                _write_run(links, size, link)
                if count > RUN:
                    for step in range(RUN, count, RUN):
                        _write_run(links, size + step, link + (step << 8))
                counts[byte] += count
                size += count
    return -1, bit
