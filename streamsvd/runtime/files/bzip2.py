"""Decode any byte range of a bzip2 file, so that workers can decompress one file in parallel.

A bzip2 file is one or more *streams*, each of which is a header, some blocks and an end-of-stream
record. Blocks are independent, but they begin at any bit and there is no index. So this module
searches for the 48-bit magic numbers that begin a block and an end-of-stream record. Each block is
decoded by itself and checked against its CRC, which also exposes a magic number that is only a
chance pattern in compressed data.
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
    BZIP2_BLOCK_MAGIC,
    BZIP2_END_MAGIC,
    detect_compression,
    warn_of_trailing_bytes,
)
from streamsvd.runtime.jit import non_allocating
from streamsvd.runtime.workers import Workers

MAGIC_BITS = 48
CRC_BITS = 32  # A CRC follows each magic number.
MAX_COMPRESSED_BLOCK_BYTES = 2_400_000  # 900,000 symbols of up to 20 bits, and the Huffman tables
WINDOW_BYTES = 1 << 24  # how much of a file `decompress_file` reads at a time
MAX_FALSE_MAGICS = 2  # the chance occurrences of a magic number that are tolerated in one block

_TRUNCATED_MESSAGE = "the bzip2 data is cut off"
_CORRUPT_MESSAGE = "the bzip2 data is corrupt"


class Bzip2Block(NamedTuple):
    """A decoded bzip2 block, or an end-of-stream record if `data` is empty."""

    position: int  # the offset in the file, in bytes, at which it ends
    data: bytes
    crc: int  # the stored CRC of the block, or of the whole stream
    has_trailing_bytes: bool = False  # whether this ends the last stream, and other data follows


class StreamCRCCheck:
    """A check that no block is missing, by combining the blocks' CRCs into that of their stream."""

    def __init__(self) -> None:
        self._combined_crc = 0
        self._is_inside_stream = False

    def add(self, crc: int, ends_stream: bool) -> None:
        """Add the CRC of the file's next block, or verify the one that ends a stream."""
        if ends_stream:
            if crc != self._combined_crc:
                raise DamagedInput(f"{_CORRUPT_MESSAGE} (a stream's checksum is wrong)")
            self._combined_crc = 0
        else:
            rotated = (self._combined_crc << 1 | self._combined_crc >> 31) & 0xFFFFFFFF
            self._combined_crc = rotated ^ crc
        self._is_inside_stream = not ends_stream

    def finish(self) -> None:
        """Raise if the file ended in the middle of a stream."""
        if self._is_inside_stream:
            raise DamagedInput(_TRUNCATED_MESSAGE)


def read_blocks(
    path: Path, start: int, stop: int, workers: Workers | None = None
) -> Iterator[Bzip2Block]:
    """Yield the blocks and end-of-stream records that begin in bytes [start, stop) of a file."""
    window = _Window(path, start, stop)
    if start == 0 and not window.has_stream_header_at(0):
        raise DamagedInput(_CORRUPT_MESSAGE)
    count = bisect_left(window.magics, 8 * (stop - start))
    next_true_index = 0
    for index, decoded in enumerate((workers or Workers()).map(window.decode, range(count))):
        if index < next_true_index:  # a chance pattern inside the previous block
            continue
        if decoded is not None:
            block, next_true_index = decoded
            yield block._replace(position=start + block.position)
            continue
        may_be_in_earlier_block = start > 0 and index < MAX_FALSE_MAGICS
        if may_be_in_earlier_block and _is_in_earlier_block(path, start, window.magics[index]):
            continue
        raise DamagedInput(_TRUNCATED_MESSAGE if window.is_last(index) else _CORRUPT_MESSAGE)


def decompress_file(path: Path, threads: int) -> Iterator[bytes]:
    """Yield the decompressed content of a whole file in order, decoding on `threads` threads."""
    check = StreamCRCCheck()
    position = 0
    pool = ThreadPoolExecutor(threads)
    workers = Workers(threads, pool.submit) if threads > 1 else None
    try:
        for start in range(0, path.stat().st_size, WINDOW_BYTES):
            for block in read_blocks(path, start, start + WINDOW_BYTES, workers):
                position = block.position
                check.add(block.crc, ends_stream=not block.data)
                if block.has_trailing_bytes:
                    warn_of_trailing_bytes(str(path))
                yield block.data
        check.finish()
    except DamagedInput as error:
        raise DamagedInput(f"{error}, near byte {position:,}") from error
    finally:
        pool.shutdown()


def _is_in_earlier_block(path: Path, start: int, bit: int) -> bool:
    """Return whether the magic number `bit` bits after byte `start` is inside a valid block."""
    earlier = max(0, start - MAX_COMPRESSED_BLOCK_BYTES)
    window = _Window(path, earlier, start + bit // 8 + 1)
    suspect = window.magics.index(8 * (start - earlier) + bit)
    for index in range(max(0, suspect - MAX_FALSE_MAGICS), suspect):
        if decoded := window.decode(index):
            _, next_true_index = decoded
            if next_true_index > suspect:
                return True
    return False


class _Window:
    """Bytes [start, stop) of a file in memory, with enough after them to finish their last block.

    `magics` lists the bit offsets of the magic numbers. Every offset is from the window's start.
    """

    def __init__(self, path: Path, start: int, stop: int) -> None:
        size = stop - start + MAX_COMPRESSED_BLOCK_BYTES
        self.bytes = np.fromfile(path, np.uint8, size, offset=start)
        self.reaches_end_of_file = len(self.bytes) < size
        self.magics = find_magic_numbers(self.bytes, stop - start)

    def decode(self, index: int) -> tuple[Bzip2Block, int] | None:
        """Decode what begins at `magics[index]`, or return None if that is not valid.

        Return the block or end-of-stream record, and the index of the first magic number after it.
        """
        bit = self.magics[index]
        if bit + MAGIC_BITS + CRC_BITS > 8 * len(self.bytes):
            return None
        crc = self._read_bits(bit + MAGIC_BITS, CRC_BITS)
        if self._read_bits(bit, MAGIC_BITS) == BZIP2_END_MAGIC:
            record = self._end_of_stream(index, crc)
            return None if record is None else (record, index + 1)

        # The block ends at the next true magic number, so try each candidate in turn.
        for next_index in range(index + 1, min(index + 2 + MAX_FALSE_MAGICS, len(self.magics))):
            stop = self.magics[next_index]
            try:
                data = decode_block(self.bytes, bit, stop, crc)
                if not data:
                    data = bz2.decompress(self._as_stream(bit, stop, crc))
            except (OSError, ValueError):
                continue
            return Bzip2Block(stop // 8, data, crc), next_index
        return None

    def is_last(self, index: int) -> bool:
        """Return whether `magics[index]` is the last one found, in a window that ends the file."""
        return self.reaches_end_of_file and index == len(self.magics) - 1

    def has_stream_header_at(self, offset: int) -> bool:
        """Return whether a stream's header, followed by a magic number, is at this byte."""
        header = self.bytes[offset : offset + 10].tobytes()
        has_magic = int.from_bytes(header[4:]) in (BZIP2_BLOCK_MAGIC, BZIP2_END_MAGIC)
        return has_magic and detect_compression(header) == "bzip2"

    def _end_of_stream(self, index: int, crc: int) -> Bzip2Block | None:
        """Return the end-of-stream record at `magics[index]`, or None if what follows is invalid.

        It may be followed by another stream, or at the end of the file by zeros or non-bzip2 data.
        """
        end = (self.magics[index] + MAGIC_BITS + CRC_BITS + 7) // 8
        only_zeros_follow = self.reaches_end_of_file and not self.bytes[end:].any()
        if only_zeros_follow or self.has_stream_header_at(end):
            return Bzip2Block(end, b"", crc)
        if self.is_last(index) and not b"BZh".startswith(self.bytes[end : end + 3].tobytes()):
            return Bzip2Block(end, b"", crc, has_trailing_bytes=True)
        return None

    def _read_bits(self, start: int, count: int) -> int:
        """Return the `count` bits from bit `start` as a big-endian integer."""
        stop_byte = (start + count + 7) // 8
        value = int.from_bytes(self.bytes[start // 8 : stop_byte].tobytes())
        return value >> (8 * stop_byte - start - count) & ((1 << count) - 1)

    def _as_stream(self, start: int, stop: int, crc: int) -> bytes:
        """Wrap the block in bits [start, stop) as a complete bzip2 stream, for libbz2 to decode."""
        first_byte, shift = divmod(start, 8)
        whole_bytes, spare_bits = divmod(stop - start, 8)
        body = self.bytes[first_byte : first_byte + whole_bytes + 1]
        aligned = (body[:-1] << shift) | (body[1:] >> (8 - shift))
        # The block's last bits, then the end-of-stream record. With one block, the CRCs are equal.
        last_bits = self._read_bits(stop - spare_bits, spare_bits)
        ending = (last_bits << MAGIC_BITS | BZIP2_END_MAGIC) << CRC_BITS | crc
        padding_bits = -spare_bits % 8
        ending_bytes = (spare_bits + MAGIC_BITS + CRC_BITS + padding_bits) // 8
        return b"BZh9" + aligned.tobytes() + (ending << padding_bits).to_bytes(ending_bytes)


def _magic_byte_pairs() -> np.ndarray:
    """Return a table of which 16-bit values can be the second and third bytes of a magic number.

    A magic number has eight possible alignments, and covers these two bytes fully in all of them.
    """
    table = np.zeros(1 << 16, np.bool_)
    for magic in (BZIP2_BLOCK_MAGIC, BZIP2_END_MAGIC):
        for shift in range(8):
            table[magic >> (24 + shift) & 0xFFFF] = True
    return table


_MAGIC_BYTE_PAIRS = _magic_byte_pairs()


def find_magic_numbers(data: np.ndarray, stop: int) -> list[int]:
    """Return the bit offsets of the magic numbers in an array of bytes.

    The list has all that begin before byte `stop`. It also has the next few, since one of those
    marks the end of the last block.
    """
    offsets = np.empty(len(data) // 4 + 8, np.int64)
    count = _scan_for_magics(data, stop, _MAGIC_BYTE_PAIRS, offsets)
    return list(offsets[:count].tolist())


@non_allocating
def _scan_for_magics(data: np.ndarray, stop: int, pairs: np.ndarray, offsets: np.ndarray) -> int:
    """Fill `offsets` with the magic numbers' positions, and return their count.

    The lookup table `pairs` rules out most bytes.
    """
    count = count_after_stop = 0
    for i in range(len(data) - 5):
        if pairs[np.uint16(data[i + 1]) << 8 | data[i + 2]]:
            seven_bytes = 0
            for j in range(i, i + 7):
                seven_bytes = seven_bytes << 8 | (data[j] if j < len(data) else 0)
            for shift in range(8 if i + 6 < len(data) else 1):
                bits = seven_bytes >> (8 - shift) & (2**MAGIC_BITS - 1)
                if bits == BZIP2_BLOCK_MAGIC or bits == BZIP2_END_MAGIC:  # noqa: SIM109
                    offsets[count] = 8 * i + shift
                    count += 1
                    count_after_stop += i >= stop
            if count_after_stop > MAX_FALSE_MAGICS:
                break
    return count
