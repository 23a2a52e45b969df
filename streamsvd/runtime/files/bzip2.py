"""Read any byte range of a bzip2 file, by finding the blocks that begin in it.

Blocks are independent, but begin at any bit, and only a 48-bit mark shows where. Each is decoded
by itself, and its CRC is checked.
"""

import bz2
from bisect import bisect_left
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamsvd.runtime.errors import DamagedInput
from streamsvd.runtime.files.bzip2_block import decode_block
from streamsvd.runtime.files.compression import (
    BLOCK_MARK,
    END_MARK,
    compression_of,
    warn_of_trailing_bytes,
)
from streamsvd.runtime.jit import in_place
from streamsvd.runtime.workers import Workers

MARK_BITS, CRC_BITS = 48, 32
LONGEST_BLOCK = 2_400_000  # bytes: 900,000 symbols of up to 20 bits, and the tables
WINDOW_BYTES = 1 << 24

# A mark can occur by chance inside a block. This many in one block are stepped over.
FALSE_MARKS = 2

CUT_OFF = "the bzip2 data is cut off"
CORRUPT = "the bzip2 data is corrupt"


class Block(NamedTuple):
    """A decoded block, or with no data the end of a stream."""

    position: int  # the byte at which it ends
    data: bytes
    crc: int
    trailed: bool = False  # whether other bytes follow this end, and nothing else does


class StreamCheck:
    """Follows the CRCs of a file's blocks in order, which shows that none is missing."""

    def __init__(self) -> None:
        self._crc, self._open = 0, False

    def add(self, crc: int, ends_stream: bool) -> None:
        if ends_stream and crc != self._crc:
            raise DamagedInput(f"{CORRUPT} (a stream's checksum is wrong)")
        rotated = (self._crc << 1 | self._crc >> 31) & 0xFFFFFFFF
        self._crc, self._open = 0 if ends_stream else rotated ^ crc, not ends_stream

    def finish(self) -> None:
        if self._open:
            raise DamagedInput(CUT_OFF)


def read_blocks(
    path: Path, start: int, stop: int, workers: Workers | None = None
) -> Iterator[Block]:
    """The blocks and stream ends whose marks begin in bytes [start, stop)."""
    window = _Window(path, start, stop)
    if start == 0:
        window.check_stream_start(0)
    count, next_true = bisect_left(window.marks, 8 * (stop - start)), 0
    for index, found in enumerate((workers or Workers()).map(window.item, range(count))):
        if index < next_true:
            continue
        if found is not None:
            block, next_true = found
            yield block._replace(position=start + block.position)
        elif not (
            start and index < FALSE_MARKS and _inside_a_block(path, start, window.marks[index])
        ):
            last = window.reaches_end and index == len(window.marks) - 1
            raise DamagedInput(CUT_OFF if last else CORRUPT)


def unpacked(path: Path, threads: int) -> Iterator[bytes]:
    """The content of a whole file, in order."""
    check, position, pool = StreamCheck(), 0, ThreadPoolExecutor(threads)
    workers = Workers(threads, pool.submit) if threads > 1 else None
    try:
        for start in range(0, path.stat().st_size, WINDOW_BYTES):
            for block in read_blocks(path, start, start + WINDOW_BYTES, workers):
                position = block.position
                check.add(block.crc, not block.data)
                if block.trailed:
                    warn_of_trailing_bytes(str(path))
                yield block.data
        check.finish()
    except DamagedInput as damage:
        raise DamagedInput(f"{damage}, near byte {position:,}") from damage
    finally:
        pool.shutdown()


def _inside_a_block(path: Path, start: int, bit: int) -> bool:
    """Whether a block from before byte `start` reaches past a mark at `bit` from there."""
    earlier = max(0, start - LONGEST_BLOCK)
    window, bit = _Window(path, earlier, start + bit // 8 + 1), 8 * (start - earlier) + bit
    place = window.marks.index(bit)
    found = (window.item(index) for index in range(max(0, place - FALSE_MARKS), place))
    return any(item is not None and item[1] > place for item in found)


class _Window:
    """A byte range, with enough after it to finish its last block."""

    def __init__(self, path: Path, start: int, stop: int) -> None:
        size = stop - start + LONGEST_BLOCK
        self.bytes = np.fromfile(path, np.uint8, size, offset=start)
        self.reaches_end = len(self.bytes) < size
        self.marks = find_marks(self.bytes, stop - start)

    def item(self, index: int) -> tuple[Block, int] | None:
        """What begins at a mark, and the index of the next true mark. None if it is not sound."""
        bit = self.marks[index]
        if bit + MARK_BITS + CRC_BITS > 8 * len(self.bytes):
            return None
        crc = self._bits(bit + MARK_BITS, CRC_BITS)
        if self._bits(bit, MARK_BITS) == END_MARK:
            end = (bit + MARK_BITS + CRC_BITS + 7) // 8
            padding = self.reaches_end and not self.bytes[end:].any()
            if padding or self._stream_at(end):
                return Block(end, b"", crc), index + 1
            last = self.reaches_end and index == len(self.marks) - 1
            if last and not b"BZh".startswith(self.bytes[end : end + 3].tobytes()):
                return Block(end, b"", crc, trailed=True), index + 1
            return None
        for following in range(index + 1, min(index + 2 + FALSE_MARKS, len(self.marks))):
            stop = self.marks[following]
            try:
                data = decode_block(self.bytes, bit, stop, crc) or bz2.decompress(
                    self._as_stream(bit, stop, crc)
                )
            except (OSError, ValueError):
                continue
            return Block(stop // 8, data, crc), following
        return None

    def check_stream_start(self, byte: int) -> None:
        if not self._stream_at(byte):
            raise DamagedInput(CORRUPT)

    def _stream_at(self, byte: int) -> bool:
        header = self.bytes[byte : byte + 10].tobytes()
        marked = int.from_bytes(header[4:]) in (BLOCK_MARK, END_MARK)
        return marked and compression_of(header) == "bzip2"

    def _bits(self, start: int, count: int) -> int:
        stop = (start + count + 7) // 8
        value = int.from_bytes(self.bytes[start // 8 : stop].tobytes())
        return value >> (8 * stop - start - count) & ((1 << count) - 1)

    def _as_stream(self, start: int, stop: int, crc: int) -> bytes:
        (first, shift), (whole, spare) = divmod(start, 8), divmod(stop - start, 8)
        body = self.bytes[first : first + whole + 1]
        shifted = (body[:-1] << shift) | (body[1:] >> (8 - shift))
        ending = (self._bits(stop - spare, spare) << MARK_BITS | END_MARK) << CRC_BITS | crc
        padded = (ending << (-spare % 8)).to_bytes(10 + bool(spare))
        return b"BZh9" + shifted.tobytes() + padded


# The second and third bytes of a mark, at each of its eight alignments.
_MARK_PAIRS = np.zeros(1 << 16, np.bool_)
_MARK_PAIRS[[m >> (24 + shift) & 0xFFFF for m in (BLOCK_MARK, END_MARK) for shift in range(8)]] = (
    True
)


def find_marks(data: np.ndarray, stop: int) -> list[int]:
    """The bits at which marks begin: all before byte `stop`, and the few after that may end one."""
    marks = np.empty(len(data) // 4 + 8, np.int64)
    return list(marks[: _find_marks(data, stop, _MARK_PAIRS, marks)].tolist())


@in_place
def _find_marks(data: np.ndarray, stop: int, pairs: np.ndarray, marks: np.ndarray) -> int:
    count = beyond = 0
    for i in range(len(data) - 5):
        if pairs[np.uint16(data[i + 1]) << 8 | data[i + 2]]:
            window = 0
            for place in range(i, i + 7):
                window = window << 8 | (data[place] if place < len(data) else 0)
            for shift in range(8 if i + 6 < len(data) else 1):
                bits = window >> (8 - shift) & (2**MARK_BITS - 1)
                if bits == BLOCK_MARK or bits == END_MARK:  # noqa: SIM109
                    marks[count], count = 8 * i + shift, count + 1
                    beyond += i >= stop
            if beyond > FALSE_MARKS:
                break
    return count
