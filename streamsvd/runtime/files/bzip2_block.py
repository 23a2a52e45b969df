"""Decode one bzip2 block, faster than libbz2 does (see `docs/benchmarks.md`).

Decoding undoes, in order: Huffman coding, run-length coding of zeros, the move-to-front transform,
the Burrows-Wheeler transform (BWT), and run-length coding of bytes. The inverse BWT follows a
linked list through a large array, so libbz2 spends most of its time on cache misses. This decoder
cuts the list into segments and follows several at once, which lets the misses overlap. If a block
cannot be decoded here, or its CRC is wrong, the caller falls back to libbz2.
"""

import zlib

import numpy as np

from streamsvd.runtime.jit import compiled_helper, non_allocating
from streamsvd.runtime.jit.intrinsics import fill_eight, move_to_front, reversed_bits

# Fixed by the bzip2 format.
BLOCK_HEADER_BITS = 48 + 32 + 1  # the magic number, the CRC, and the obsolete "randomised" flag
MAX_BWT_BYTES = 900_000  # the size of the largest block that is transformed
MAX_CODE_BITS = 20  # the length of the longest Huffman code
GROUP_SYMBOLS = 50  # Each group of this many symbols selects its own Huffman table.

LOOKUP_BITS = 10  # Huffman codes up to this length are decoded by one table lookup.
BWT_LANES = 16  # the number of segments of the linked list that are followed at once
SEGMENT_SPACING = 512  # A segment starts at every 512th row. This must be a power of two.
DECODE_FAILED = -1  # returned in place of a size

_BIT_REVERSAL_TABLE = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


def decode_block(data: np.ndarray, start: int, stop: int, crc: int) -> bytes | None:
    """Return the content of the block in bits [start, stop) of the byte array `data`.

    Return None if the block cannot be decoded, or if its content does not match `crc`.
    """
    # The padding lets a group of symbols, or a table, be read between two checks of the position.
    padded = np.concatenate([data[start // 8 : stop // 8 + 1], np.zeros(1024, np.uint8)])
    first_bit = start % 8
    transformed = _read_last_column(padded, first_bit, first_bit + stop - start)
    if transformed is None:
        return None
    content = _expand_runs(_invert_bwt(*transformed))
    return content.tobytes() if _bzip2_crc(content) == crc else None


def _bzip2_crc(content: np.ndarray) -> int:
    """Return bzip2's CRC-32, which is zlib's with the bits of the input and the result reversed."""
    reversed_content = np.empty_like(content)
    _reverse_bits_of_bytes(content, reversed_content)
    reversed_crc = zlib.crc32(reversed_content.data)
    return int.from_bytes(reversed_crc.to_bytes(4, "little").translate(_BIT_REVERSAL_TABLE))


def _read_last_column(data: np.ndarray, bit: int, stop: int) -> tuple[np.ndarray, int] | None:
    """Decode the block in bits [bit, stop) as far as its BWT, or return None if it is invalid.

    Return the last column of the text's sorted rotations, and the row that holds the text itself.
    """
    header_bytes = 60  # enough for every field before the selectors
    header = int.from_bytes(data[:header_bytes].tobytes())

    def take(count: int) -> int:
        nonlocal bit
        bit += count
        return header >> (8 * header_bytes - bit) & ((1 << count) - 1)

    take(BLOCK_HEADER_BITS)
    origin = take(24)

    # A two-level bitmap lists the byte values that occur: 16 ranges, of 16 values each.
    used_ranges = take(16)
    used_bytes = []
    for high in range(16):
        if used_ranges >> (15 - high) & 1:
            used_bytes += [16 * high + low for low in range(16) if take(1)]

    table_count = take(3)
    selectors = np.empty(take(15), np.uint8)
    if not used_bytes or not table_count:
        return None
    code_lengths = np.empty((table_count, len(used_bytes) + 2), np.int64)
    bit = _read_tables(data, bit, stop, selectors, code_lengths, np.arange(8))
    if bit > stop:
        return None

    column = np.empty(MAX_BWT_BYTES + 8, np.uint8)  # `fill_eight` may write past the last byte.
    recent_bytes = np.zeros(256, np.uint8)
    recent_bytes[: len(used_bytes)] = used_bytes
    lookup, limits, entries = _huffman_tables(code_lengths)
    size = _decode_symbols(
        data, bit, stop, selectors, lookup, limits, entries, recent_bytes, column
    )
    return (column[:size], origin) if origin < size else None


def _huffman_tables(code_lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the arrays that decode canonical Huffman codes, each with a row for every table.

    `code_lengths` has shape (tables, symbols). An *entry* is `symbol << 5 | code length`.

    - `lookup` maps the next `LOOKUP_BITS` bits to an entry, or to 0 if the code is longer.
    - `limits` has the exclusive upper bound of each code, padded to `MAX_CODE_BITS`, in code order.
    - `entries` has the entry of each code, in the same order.
    """
    symbols = np.argsort(code_lengths, axis=1, kind="stable")
    sorted_lengths = np.take_along_axis(code_lengths, symbols, 1)
    limits = np.cumsum(1 << (MAX_CODE_BITS - sorted_lengths), axis=1)
    entries = symbols << 5 | sorted_lengths
    prefixes = np.arange(1 << LOOKUP_BITS) << (MAX_CODE_BITS - LOOKUP_BITS)
    # The extra column of zeros is for a prefix that lies beyond the last code.
    short_entries = np.pad(np.where(sorted_lengths <= LOOKUP_BITS, entries, 0), ((0, 0), (0, 1)))
    lookup = [
        table_entries[np.searchsorted(table_limits, prefixes, "right")]
        for table_entries, table_limits in zip(short_entries, limits, strict=True)
    ]
    return np.array(lookup, np.uint16), limits, entries


def _invert_bwt(column: np.ndarray, origin: int) -> np.ndarray:
    """Return the text whose BWT is `column`, and which is row `origin` of its sorted rotations.

    The linked list of rows is cut at regularly spaced rows, one of which is `origin`. The segments
    are followed `BWT_LANES` at a time, and then joined in order.
    """
    size = len(column)
    links = np.empty(size, np.uint32)
    _build_links(column, np.zeros((2, 256), np.uint32), links)

    first_segment, phase = divmod(origin, SEGMENT_SPACING)
    segment_count = (size - phase + SEGMENT_SPACING - 1) // SEGMENT_SPACING
    lane_text = np.empty((BWT_LANES, size + 1), np.uint8)
    segments = np.empty((segment_count, 4), np.int64)
    lane_rows = np.zeros(BWT_LANES, np.uint64)
    lane_segments = np.full(BWT_LANES, -1)
    _follow_segments(links, phase, lane_rows, lane_segments, lane_text, segments)

    text = np.empty(size, np.uint8)
    _join_segments(lane_text, segments, first_segment, text)
    return text


def _expand_runs(text: np.ndarray) -> np.ndarray:
    """Undo the run-length coding in which four equal bytes are followed by a count of repeats."""
    equals_next = text[1:] == text[:-1]
    count_indices = np.flatnonzero(equals_next[:-3] & equals_next[1:-2] & equals_next[2:-1]) + 4
    count_indices = count_indices[: _drop_overlapping_runs(count_indices)]
    size = len(text) + int(text[count_indices].sum(dtype=np.int64)) - len(count_indices)
    content = np.empty(size, np.uint8)
    _copy_with_runs(text, count_indices, content)
    return content


# The kernels below convert indices to `np.uint64`, so that Numba omits its test for negative ones.


@compiled_helper
def _peek_bits(data: np.ndarray, bit: int, count: int) -> int:
    """Return the `count` bits from offset `bit` as a big-endian integer, for `count` ≤ 24."""
    first_byte = np.uint64(bit >> 3)
    word = 0
    for i in range(4):
        word = word << 8 | data[first_byte + np.uint64(i)]
    return word >> (32 - (bit & 7) - count) & ((1 << count) - 1)


@non_allocating
def _read_tables(
    data: np.ndarray,
    bit: int,
    stop: int,
    selectors: np.ndarray,
    code_lengths: np.ndarray,
    recent_tables: np.ndarray,
) -> int:
    """Fill `selectors` with each group's Huffman table, and `code_lengths` with those tables.

    Return the offset of the next bit, which is beyond `stop` if the data is invalid.
    `recent_tables` is the move-to-front list of the tables, and starts as 0, 1, 2 and so on.
    """
    # A selector is a position in the move-to-front list, in unary.
    for group in range(len(selectors)):
        position = 0
        while position < len(code_lengths) and _peek_bits(data, bit + position, 1):
            position += 1
        if position == len(code_lengths) or bit > stop:
            return stop + 1
        for i in range(position, 0, -1):
            recent_tables[i], recent_tables[i - 1] = recent_tables[i - 1], recent_tables[i]
        selectors[group] = recent_tables[0]
        bit = bit + position + 1

    # Lengths are delta-coded: the bits 10 add one, 11 subtract one, and 0 ends a symbol.
    for table in range(len(code_lengths)):
        length = _peek_bits(data, bit, 5)
        bit += 5
        for symbol in range(code_lengths.shape[1]):
            while bit <= stop and _peek_bits(data, bit, 1):
                length = length + 1 - 2 * _peek_bits(data, bit + 1, 1)
                bit += 2
            if bit > stop or not 1 <= length <= MAX_CODE_BITS:
                return stop + 1
            code_lengths[table, symbol] = length
            bit += 1
    return bit


@non_allocating
def _decode_symbols(
    data: np.ndarray,
    bit: int,
    stop: int,
    selectors: np.ndarray,
    lookup: np.ndarray,
    limits: np.ndarray,
    entries: np.ndarray,
    recent_bytes: np.ndarray,
    column: np.ndarray,
) -> int:
    """Undo the Huffman coding, the runs of zeros and the move-to-front transform, into `column`.

    Return the number of bytes written, or `DECODE_FAILED`. `lookup`, `limits` and `entries` come
    from `_huffman_tables`, and `recent_bytes` is the move-to-front list.
    """
    size = 0
    digit_weight = 1
    end_symbol = limits.shape[1] - 1
    for table in selectors:
        for _ in range(GROUP_SYMBOLS):
            code = _peek_bits(data, bit, MAX_CODE_BITS)
            entry = int(lookup[table, np.uint64(code >> (MAX_CODE_BITS - LOOKUP_BITS))])
            index = 0
            while entry == 0:  # The code is long, so search for the first limit above it.
                if index > end_symbol:
                    return DECODE_FAILED
                entry = entries[table, index] * (code < limits[table, index])
                index += 1
            symbol = entry >> 5
            bit += entry & 31
            if symbol == end_symbol:
                return size if bit == stop else DECODE_FAILED
            # Symbols 0 and 1 (RUNA and RUNB) are the digits 1 and 2 of a run's length in base 2,
            # and repeat the front byte. Every other symbol is one byte from further back.
            # Both kinds take one path, since the CPU could not predict a branch between them.
            is_run = symbol < 2
            run = digit_weight << symbol if is_run else 1
            digit_weight = digit_weight << 1 if is_run else 1
            if size + run > MAX_BWT_BYTES:
                return DECODE_FAILED
            byte = move_to_front(recent_bytes, 0 if is_run else symbol - 1)
            fill_eight(column, size, byte)
            for offset in range(8, run, 8):
                fill_eight(column, size + offset, byte)
            size += run
        if bit > stop:
            break
    return DECODE_FAILED


@non_allocating
def _build_links(column: np.ndarray, counters: np.ndarray, links: np.ndarray) -> None:
    """Set `links[row]` to `next row << 8 | byte of text`, for each row of the sorted rotations.

    This is a counting sort of `column`. Its two halves are processed side by side, each with a row
    of the zeroed (2, 256) array `counters`, so that a run of one byte does not stall on a counter.
    """
    half = np.uint64(len(column) // 2)
    for row in range(half):
        counters[0, column[row]] += 1
        counters[1, column[row + half]] += 1
    counters[1, column[-1]] += len(column) % 2

    # Turn the counts into the position at which each half writes its next link for each byte.
    total = 0
    for byte in range(256):
        in_first_half = counters[0, byte]
        in_both_halves = counters[0, byte] + counters[1, byte]
        counters[0, byte] = total
        counters[1, byte] = total + in_first_half
        total += in_both_halves

    for row in range(half):
        for side in range(2):
            byte = column[row + np.uint64(side) * half]
            links[counters[side, byte]] = (row + np.uint64(side) * half) << np.uint64(8) | byte
            counters[side, byte] += 1
    if len(column) % 2:
        links[counters[1, column[-1]]] = (len(column) - 1) << 8 | column[-1]


@non_allocating
def _follow_segments(
    links: np.ndarray,
    phase: int,
    lane_rows: np.ndarray,
    lane_segments: np.ndarray,
    lane_text: np.ndarray,
    segments: np.ndarray,
) -> None:
    """Follow every segment of the linked list, advancing each lane by one link at every step.

    Segment `s` starts at row `s * SEGMENT_SPACING + phase`, and ends where another starts. Each
    lane has a current row in `lane_rows` and a current segment in `lane_segments` (-1 if idle), and
    writes bytes to its row of `lane_text`. `segments[s]` receives four numbers: the lane, the start
    and stop in that lane's text, and the segment that comes next.
    """
    started = finished = step = 0
    while finished < len(segments):
        for lane in range(BWT_LANES):
            link = links[lane_rows[lane]]
            lane_text[lane, np.uint64(step)] = link & 255
            lane_rows[lane] = link >> 8
            if (link >> 8) & (SEGMENT_SPACING - 1) == phase or step == 0:
                if lane_segments[lane] >= 0:
                    segments[lane_segments[lane], 2] = step + 1
                    segments[lane_segments[lane], 3] = (link >> 8) // SEGMENT_SPACING
                    finished += 1
                lane_segments[lane] = -1
                if started < len(segments):
                    lane_segments[lane] = started
                    lane_rows[lane] = started * SEGMENT_SPACING + phase
                    segments[started, 0] = lane
                    segments[started, 1] = step + 1
                    started += 1
        step += 1


@non_allocating
def _join_segments(
    lane_text: np.ndarray, segments: np.ndarray, segment: int, text: np.ndarray
) -> None:
    """Fill `text` with the segments from `_follow_segments` in order, starting with `segment`."""
    filled = 0
    while filled < len(text):
        start, stop = segments[segment, 1], segments[segment, 2]
        _copy(lane_text[segments[segment, 0]], start, text, filled, stop - start)
        filled = filled + stop - start
        segment = segments[segment, 3]


@non_allocating
def _drop_overlapping_runs(count_indices: np.ndarray) -> int:
    """Move the true count bytes to the front of the candidates, and return how many there are.

    A candidate is false if its four equal bytes overlap the previous run or that run's count.
    """
    kept = 0
    for index in count_indices:
        if not kept or index >= count_indices[kept - 1] + 5:
            count_indices[kept] = index
            kept += 1
    return kept


@non_allocating
def _copy_with_runs(text: np.ndarray, count_indices: np.ndarray, content: np.ndarray) -> None:
    """Copy `text` to `content`, replacing each count byte by that many of the byte before it."""
    read = written = 0
    for index in count_indices:
        _copy(text, read, content, written, index - read)
        written = written + index - read
        read = index + 1
        for _ in range(text[index]):
            content[written] = text[index - 1]
            written += 1
    _copy(text, read, content, written, len(text) - read)


@non_allocating
def _reverse_bits_of_bytes(source: np.ndarray, target: np.ndarray) -> None:
    for i in range(len(source)):
        target[i] = reversed_bits(source[i])


@compiled_helper
def _copy(source: np.ndarray, start: int, target: np.ndarray, offset: int, count: int) -> None:
    """Copy `count` bytes from `source[start:]` to `target[offset:]`, or as many as fit."""
    for i in range(np.uint64(count if offset + count < len(target) else len(target) - offset)):
        target[np.uint64(offset) + i] = source[np.uint64(start) + i]
