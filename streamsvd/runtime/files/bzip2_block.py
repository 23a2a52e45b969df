"""Decode one bzip2 block, faster than libbz2 does (see the benchmarks).

libbz2 spends most of its time waiting for memory, as it follows the one chain of the inverse
Burrows-Wheeler transform. This follows many stretches of that chain at once. A block that it
cannot decode, or whose CRC comes out wrong, is left to libbz2.
"""

import zlib

import numpy as np

from streamsvd.runtime.jit import helper, in_place
from streamsvd.runtime.jit.intrinsics import fill_eight, move_to_front, reversed_bits

HEADER_BITS = 48 + 32 + 1  # the mark, the CRC, and a flag that is long obsolete
LARGEST_BLOCK, LONGEST_CODE, GROUP_SYMBOLS = 900_000, 20, 50
QUICK_BITS, LANES, STRETCH = 10, 16, 512
FAILED = -1

_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


def decode_block(data: np.ndarray, start: int, stop: int, crc: int) -> bytes | None:
    """The content of the block in bits [start, stop) of `data`, or None."""
    # The padding lets a group of symbols, or a table, be read between two checks of the position.
    padded = np.concatenate([data[start // 8 : stop // 8 + 1], np.zeros(1024, np.uint8)])
    if (found := _last_column(padded, start % 8, stop - start + start % 8)) is None:
        return None
    content = _expand_runs(_invert_transform(*found))
    # bzip2's CRC is zlib's with the order of the bits reversed.
    backward = np.empty_like(content)
    _mirror(content, backward)
    mirrored = zlib.crc32(backward.data)
    sound = int.from_bytes(mirrored.to_bytes(4, "little").translate(_MIRRORED)) == crc
    return content.tobytes() if sound else None


def _last_column(data: np.ndarray, bit: int, stop: int) -> tuple[np.ndarray, int] | None:
    """The last column of the sorted rotations, and the row of the text itself."""
    head, width = int.from_bytes(data[:60].tobytes()), 8 * 60

    def take(count: int) -> int:
        nonlocal bit
        bit += count
        return head >> (width - bit) & ((1 << count) - 1)

    take(HEADER_BITS)
    origin, ranges = take(24), take(16)
    used = [
        16 * high + low
        for high in range(16)
        if ranges >> (15 - high) & 1
        for low in range(16)
        if take(1)
    ]
    tables, selectors = take(3), np.empty(take(15), np.uint8)
    lengths = np.empty((tables, len(used) + 2), np.int64)
    if (
        not used
        or not tables
        or (bit := _read_tables(data, bit, stop, selectors, lengths, np.arange(8))) > stop
    ):
        return None
    column, recent = np.empty(LARGEST_BLOCK + 8, np.uint8), np.zeros(256, np.uint8)
    recent[: len(used)] = used
    size = _decode_symbols(data, bit, stop, selectors, *_code_tables(lengths), recent, column)
    return (column[:size], origin) if origin < size else None


def _code_tables(lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """An entry is a symbol above five bits of length. Long codes take a search of `limits`."""
    symbols = np.argsort(lengths, axis=1, kind="stable")
    ordered = np.take_along_axis(lengths, symbols, 1)
    limits, entries = np.cumsum(1 << LONGEST_CODE - ordered, axis=1), symbols << 5 | ordered
    codes = np.arange(1 << QUICK_BITS) << LONGEST_CODE - QUICK_BITS
    short = np.pad(entries * (ordered <= QUICK_BITS), ((0, 0), (0, 1)))
    quick = [
        row[np.searchsorted(ends, codes, "right")] for row, ends in zip(short, limits, strict=True)
    ]
    return np.array(quick, np.uint16), limits, entries


def _invert_transform(column: np.ndarray, origin: int) -> np.ndarray:
    """Cut the chain at regularly spaced rows, walk the stretches in lanes, and join them up."""
    size, links = len(column), np.empty(len(column), np.uint32)
    _link(column, np.zeros((2, 256), np.uint32), links)
    stretches = (size - origin % STRETCH + STRETCH - 1) // STRETCH
    walked, spans = np.empty((LANES, size + 1), np.uint8), np.empty((stretches, 4), np.int64)
    _walk(links, origin % STRETCH, np.zeros(LANES, np.uint64), np.full(LANES, -1), walked, spans)
    text = np.empty(size, np.uint8)
    _join(walked, spans, origin // STRETCH, text)
    return text


def _expand_runs(text: np.ndarray) -> np.ndarray:
    """After four equal bytes comes the count of further ones."""
    same = text[1:] == text[:-1]
    places = np.flatnonzero(same[:-3] & same[1:-2] & same[2:-1]) + 4
    places = places[: _drop_overlaps(places)]
    size = len(text) + int(text[places].sum(dtype=np.int64)) - len(places)
    content = np.empty(size, np.uint8)
    _expand(text, places, content)
    return content


@helper
def _peek(data: np.ndarray, bit: int, count: int) -> int:
    """Up to 24 bits."""
    i, word = np.uint64(bit >> 3), 0
    for place in range(4):
        word = word << 8 | data[i + np.uint64(place)]
    return word >> (32 - (bit & 7) - count) & ((1 << count) - 1)


@in_place
def _read_tables(
    data: np.ndarray,
    bit: int,
    stop: int,
    selectors: np.ndarray,
    lengths: np.ndarray,
    order: np.ndarray,
) -> int:
    """Which table codes each group of symbols, and the codes' lengths. Past `stop` is failure."""
    for group in range(len(selectors)):
        place = 0
        while place < len(lengths) and _peek(data, bit + place, 1):
            place += 1
        if place == len(lengths) or bit > stop:
            return stop + 1
        for earlier in range(place, 0, -1):
            order[earlier], order[earlier - 1] = order[earlier - 1], order[earlier]
        selectors[group], bit = order[0], bit + place + 1
    for table in range(len(lengths)):
        length, bit = _peek(data, bit, 5), bit + 5
        for symbol in range(lengths.shape[1]):
            while bit <= stop and _peek(data, bit, 1):
                length, bit = length + 1 - 2 * _peek(data, bit + 1, 1), bit + 2
            if bit > stop or not 1 <= length <= LONGEST_CODE:
                return stop + 1
            lengths[table, symbol], bit = length, bit + 1
    return bit


@in_place
def _decode_symbols(
    data: np.ndarray,
    bit: int,
    stop: int,
    selectors: np.ndarray,
    quick: np.ndarray,
    limits: np.ndarray,
    entries: np.ndarray,
    recent: np.ndarray,
    column: np.ndarray,
) -> int:
    """Undo the Huffman codes, the runs of zeros and the move-to-front step. Returns the size."""
    size, run_unit, end_symbol = 0, 1, limits.shape[1] - 1
    for table in selectors:
        for _ in range(GROUP_SYMBOLS):
            code = _peek(data, bit, LONGEST_CODE)
            entry, place = int(quick[table, np.uint64(code >> (LONGEST_CODE - QUICK_BITS))]), 0
            while entry == 0:
                if place > end_symbol:
                    return FAILED
                entry, place = entries[table, place] * (code < limits[table, place]), place + 1
            symbol, bit = entry >> 5, bit + (entry & 31)
            if symbol == end_symbol:
                return size if bit == stop else FAILED
            # Symbols 0 and 1 are digits of a run's length. Both kinds take one path, since a
            # branch between them could not be foreseen.
            is_run = symbol < 2
            run, run_unit = run_unit << symbol if is_run else 1, run_unit << 1 if is_run else 1
            if size + run > LARGEST_BLOCK:
                return FAILED
            byte = move_to_front(recent, 0 if is_run else symbol - 1)
            fill_eight(column, size, byte)
            for more in range(8, run, 8):
                fill_eight(column, size + more, byte)
            size += run
        if bit > stop:
            break
    return FAILED


@in_place
def _link(column: np.ndarray, places: np.ndarray, links: np.ndarray) -> None:
    """For each row of the sorted rotations, the row that follows it, above eight bits of text.

    The two halves go side by side, so that a run of one byte does not wait on one counter.
    """
    half, total = np.uint64(len(column) // 2), 0
    for row in range(half):
        places[0, column[row]] += 1
        places[1, column[row + half]] += 1
    places[1, column[-1]] += len(column) % 2
    for byte in range(256):
        first, both = places[0, byte], places[0, byte] + places[1, byte]
        places[0, byte], places[1, byte], total = total, total + first, total + both
    for row in range(half):
        for side in range(2):
            byte = column[row + np.uint64(side) * half]
            links[places[side, byte]] = (row + np.uint64(side) * half) << np.uint64(8) | byte
            places[side, byte] += 1
    if len(column) % 2:
        links[places[1, column[-1]]] = (len(column) - 1) << 8 | column[-1]


@in_place
def _walk(
    links: np.ndarray,
    phase: int,
    rows: np.ndarray,
    current: np.ndarray,
    walked: np.ndarray,
    spans: np.ndarray,
) -> None:
    """A span is a stretch's lane, its start and stop there, and the stretch that follows it."""
    begun = finished = step = 0
    while finished < len(spans):
        for lane in range(LANES):
            link = links[rows[lane]]
            walked[lane, np.uint64(step)], rows[lane] = link & 255, link >> 8
            if (link >> 8) & (STRETCH - 1) == phase or step == 0:
                if current[lane] >= 0:
                    spans[current[lane], 2], spans[current[lane], 3] = (
                        step + 1,
                        (link >> 8) // STRETCH,
                    )
                    finished += 1
                current[lane] = -1
                if begun < len(spans):
                    current[lane], rows[lane] = begun, begun * STRETCH + phase
                    spans[begun, 0], spans[begun, 1] = lane, step + 1
                    begun += 1
        step += 1


@in_place
def _join(walked: np.ndarray, spans: np.ndarray, stretch: int, text: np.ndarray) -> None:
    filled = 0
    while filled < len(text):
        start, stop = spans[stretch, 1], spans[stretch, 2]
        _copy(walked[spans[stretch, 0]], start, text, filled, stop - start)
        filled, stretch = filled + stop - start, spans[stretch, 3]


@in_place
def _drop_overlaps(places: np.ndarray) -> int:
    """A count, and the run before it, cannot be part of the next run."""
    kept = 0
    for place in places:
        if not kept or place >= places[kept - 1] + 5:
            places[kept], kept = place, kept + 1
    return kept


@in_place
def _expand(text: np.ndarray, places: np.ndarray, content: np.ndarray) -> None:
    read = written = 0
    for place in places:
        _copy(text, read, content, written, place - read)
        read, written = place + 1, written + place - read
        for _ in range(text[place]):
            content[written], written = text[place - 1], written + 1
    _copy(text, read, content, written, len(text) - read)


@in_place
def _mirror(content: np.ndarray, mirrored: np.ndarray) -> None:
    for i in range(len(content)):
        mirrored[i] = reversed_bits(content[i])


@helper
def _copy(source: np.ndarray, start: int, target: np.ndarray, place: int, count: int) -> None:
    """As much as fits."""
    for i in range(np.uint64(count if place + count < len(target) else len(target) - place)):
        target[np.uint64(place) + i] = source[np.uint64(start) + i]
