"""Decode one bzip2 block, faster than libbz2 does (see the benchmarks).

libbz2 spends most of its time waiting for memory, as it follows the one chain of the inverse
Burrows-Wheeler transform. This follows many stretches of that chain at once. A block that it
cannot decode, or whose CRC comes out wrong, is left to libbz2.
"""

import zlib

import numpy as np

from streamsvd.jit import compiled, inlined

HEADER_BITS = 48 + 32 + 1  # the mark, the CRC, and a flag that is long obsolete
LARGEST_BLOCK, LONGEST_CODE, GROUP_SYMBOLS = 900_000, 20, 50
QUICK_BITS, LANES, STRETCH_BITS = 10, 8, 9
FAILED = -1

_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


def decode_block(data: np.ndarray, start: int, stop: int, crc: int) -> bytes | None:
    """The content of the block in bits [start, stop) of `data`, or None."""
    # The padding lets a group of symbols, or a table, be read between two checks of the position.
    padded = np.concatenate([data[start // 8 : stop // 8 + 1], np.zeros(1024, np.uint8)])
    last_column, origin = _decode_symbols(padded, start % 8, stop - start + start % 8)
    if origin == FAILED:
        return None
    content = _expand_runs(_invert_transform(last_column, origin)).tobytes()
    # bzip2's CRC is zlib's with the order of the bits reversed.
    mirrored = zlib.crc32(content.translate(_MIRRORED)).to_bytes(4, "little").translate(_MIRRORED)
    return content if int.from_bytes(mirrored) == crc else None


@inlined
def _peek(data: np.ndarray, bit: int, count: int) -> int:
    """Up to 24 bits."""
    i, word = np.uint64(bit >> 3), 0
    for place in range(4):
        word = word << 8 | data[i + np.uint64(place)]
    return word >> (32 - (bit & 7) - count) & ((1 << count) - 1)


@compiled
def _decode_symbols(data: np.ndarray, bit: int, stop: int) -> tuple[np.ndarray, int]:
    """Undo the Huffman codes, the runs of zeros and the move-to-front step."""
    column = np.empty(LARGEST_BLOCK, np.uint8)
    origin = _peek(data, bit + HEADER_BITS, 24)
    recent, bit = _read_alphabet(data, bit + HEADER_BITS + 24)
    end_symbol, tables = len(recent) + 1, _peek(data, bit, 3)
    selectors, bit = _read_selectors(data, bit + 3, stop, tables)
    lengths, bit = _read_lengths(data, bit, stop, tables, end_symbol + 1)
    if bit > stop or len(recent) == 0:
        return column, FAILED
    quick, limits, symbols = _code_tables(lengths)
    size, run, run_unit = 0, 0, 1
    for table in selectors:
        for _ in range(GROUP_SYMBOLS):
            code = _peek(data, bit, LONGEST_CODE)
            entry = int(quick[table, np.uint64(code >> (LONGEST_CODE - QUICK_BITS))])
            if entry == 0:
                entry = _long_code(code, limits[table], symbols[table])
            symbol, bit = entry >> 5, bit + (entry & 31)
            if entry == 0 or size + run > LARGEST_BLOCK:
                return column, FAILED
            if symbol < 2:  # A digit of the length of a run.
                run, run_unit = run + (run_unit << symbol), run_unit << 1
                continue
            for _ in range(run):
                column[np.uint64(size)], size = recent[0], size + 1
            run, run_unit = 0, 1
            if symbol == end_symbol or size == LARGEST_BLOCK:
                sound = symbol == end_symbol and bit == stop and origin < size
                return column[:size], origin if sound else FAILED
            byte = recent[0]
            for place in range(np.uint64(1), np.uint64(symbol)):
                byte, recent[place] = recent[place], byte
            recent[0], column[np.uint64(size)], size = byte, byte, size + 1
        if bit > stop:
            break
    return column, FAILED


@compiled
def _read_alphabet(data: np.ndarray, bit: int) -> tuple[np.ndarray, int]:
    ranges, used, count = _peek(data, bit, 16), np.empty(256, np.uint8), 0
    for high in range(16):
        if ranges >> (15 - high) & 1:
            bit += 16
            for low in range(16):
                used[count] = 16 * high + low
                count += _peek(data, bit + low, 1)
    return used[:count], bit + 16


@compiled
def _read_selectors(data: np.ndarray, bit: int, stop: int, tables: int) -> tuple[np.ndarray, int]:
    """Which table codes each group of symbols. A bit past `stop` means failure, here and below."""
    selectors, order = np.empty(_peek(data, bit, 15), np.uint8), np.arange(8)
    bit += 15
    for group in range(len(selectors)):
        place = 0
        while place < tables and _peek(data, bit + place, 1):
            place += 1
        if place == tables or bit > stop:
            return selectors, stop + 1
        for earlier in range(place, 0, -1):
            order[earlier], order[earlier - 1] = order[earlier - 1], order[earlier]
        selectors[group], bit = order[0], bit + place + 1
    return selectors, bit


@compiled
def _read_lengths(
    data: np.ndarray, bit: int, stop: int, tables: int, symbols: int
) -> tuple[np.ndarray, int]:
    lengths = np.empty((tables, symbols), np.int64)
    for table in range(tables):
        length, bit = _peek(data, bit, 5), bit + 5
        for symbol in range(symbols):
            while bit <= stop and _peek(data, bit, 1):
                length, bit = length + 1 - 2 * _peek(data, bit + 1, 1), bit + 2
            if bit > stop or not 1 <= length <= LONGEST_CODE:
                return lengths, stop + 1
            lengths[table, symbol], bit = length, bit + 1
    return lengths, bit


@compiled
def _code_tables(lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """An entry is a symbol above five bits of length. Long codes take a search of `limits`."""
    tables, count = lengths.shape
    quick = np.zeros((tables, 1 << QUICK_BITS), np.uint16)
    limits, entries = np.empty((tables, count), np.int64), np.empty((tables, count), np.int64)
    for table in range(tables):
        code = place = 0
        for length in range(1, LONGEST_CODE + 1):
            for symbol in range(count):
                if lengths[table, symbol] == length:
                    after, shift = code + (1 << LONGEST_CODE - length), LONGEST_CODE - QUICK_BITS
                    limits[table, place], entries[table, place] = after, symbol << 5 | length
                    if length <= QUICK_BITS:
                        quick[table, code >> shift : after >> shift] = symbol << 5 | length
                    code, place = after, place + 1
    return quick, limits, entries


@compiled
def _long_code(code: int, limits: np.ndarray, entries: np.ndarray) -> int:
    for place in range(len(limits)):
        if code < limits[place]:
            return entries[place]
    return 0


@compiled
def _links(column: np.ndarray) -> np.ndarray:
    """For each row of the sorted rotations, the row that follows it, above eight bits of text."""
    places = np.zeros(257, np.uint32)
    for byte in column:
        places[byte + 1] += 1
    for byte in range(256):
        places[byte + 1] += places[byte]
    links = np.empty(len(column), np.uint32)
    for row, byte in enumerate(column):
        links[places[byte]] = row << 8 | byte
        places[byte] += 1
    return links


@compiled
def _invert_transform(column: np.ndarray, origin: int) -> np.ndarray:
    """Cut the chain at regularly spaced rows, walk the stretches in lanes, and join them up."""
    links, size, mask = _links(column), len(column), (1 << STRETCH_BITS) - 1
    phase = origin & mask
    stretches = (size - phase + mask) >> STRETCH_BITS
    walked, spans = np.empty((LANES, size + 1), np.uint8), np.empty((stretches, 4), np.int64)
    rows, current = np.zeros(LANES, np.uint64), np.full(LANES, -1)
    begun = finished = step = 0
    while finished < stretches:
        for lane in range(LANES):
            link = links[rows[lane]]
            walked[lane, np.uint64(step)], rows[lane] = link & 255, link >> 8
            if (link >> 8) & mask == phase or step == 0:
                if current[lane] >= 0:
                    spans[current[lane], 2], spans[current[lane], 3] = (
                        step + 1,
                        link >> 8 >> STRETCH_BITS,
                    )
                    finished += 1
                current[lane] = -1
                if begun < stretches:
                    current[lane], rows[lane] = begun, begun << STRETCH_BITS | phase
                    spans[begun, 0], spans[begun, 1] = lane, step + 1
                    begun += 1
        step += 1
    text, filled, stretch = np.empty(size, np.uint8), 0, origin >> STRETCH_BITS
    while filled < size:
        lane, start, stop, stretch = spans[stretch]
        _copy(walked[lane, start:stop], text[filled:])
        filled += stop - start
    return text


@compiled
def _expand_runs(text: np.ndarray) -> np.ndarray:
    """After four equal bytes comes the count of further ones."""
    counts, found, i, size = np.empty(len(text) // 5 + 1, np.int64), 0, 0, len(text)
    while i + 4 < len(text):
        first, second, third, fourth = text[i], text[i + 1], text[i + 2], text[i + 3]
        if (first ^ second) | (first ^ third) | (first ^ fourth):
            i += 1
        else:
            counts[found], size = i + 4, size + text[i + 4] - 1
            found, i = found + 1, i + 5
    counts[found] = len(text)
    content, read, written = np.empty(size, np.uint8), 0, 0
    for stop in counts[: found + 1]:
        _copy(text[read:stop], content[written:])
        written += stop - read
        if stop < len(text):
            content[written : written + text[stop]] = text[stop - 1]
            read, written = stop + 1, written + text[stop]
    return content


@compiled
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for place in range(min(len(source), len(target))):
        target[place] = source[place]
