"""The svmlight format: a label, and then index:value pairs. The labels are not data."""

import logging
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from streamsvd.linalg.summary import Block
from streamsvd.linalg.value_range import LARGEST_VALUE
from streamsvd.matrices.common import lines
from streamsvd.matrices.common.metadata import SourceMetadata
from streamsvd.matrices.common.source import ReadOptions, in_range
from streamsvd.matrices.common.sparse import SparseSource
from streamsvd.matrices.common.spool import Entries, Spool
from streamsvd.matrices.matrix_market import read_fields
from streamsvd.matrices.table.cells import decoded, is_plain_number
from streamsvd.runtime.errors import InputError
from streamsvd.runtime.files.reading import text_chunks

log = logging.getLogger(__name__)

BLOCK_ROWS = 1 << 14
SAMPLE_BYTES = 1 << 18
_LABEL = rb"[ \t]*(?:[-+.,\deE]+(?![^ \t\r\n]))?[ \t]*(?:qid:\d+)?"
_LINE = re.compile(_LABEL + rb"(?P<pairs>(?:[ \t]*(?<![^ \t])\d+:[-+.\deE]+)*)\s*")
_EMPTY_ROW = re.compile(_LABEL + rb"\s*")
_FIRST_PAIRS = re.compile(rb"(?m)^([-+.\deE]+):\S+[ \t]*(?:(\d+|qid):)?")
_COMMENT, _BLANK = re.compile(rb"#.*"), re.compile(rb"(?m)^[ \t\r]*\n")
_START = re.compile(rb"(?m)^" + _LABEL)
_PAIR_A_LINE = bytes.maketrans(b" \t\r", b"\n\n\n")


def is_svmlight(start: bytes) -> bool:
    """The first lines fit the format, and are not just numbers beside a time such as 12:30."""
    whole = _COMMENT.sub(b"", start[: start.rfind(b"\n") + 1] or start.rpartition(b" ")[0] or start)
    with_pairs = [line for line in whole.splitlines() if not _EMPTY_ROW.fullmatch(line)]
    found = [_LINE.fullmatch(line.lstrip(b"+-")) for line in with_pairs[:20]]
    pairs = [match["pairs"].split() for match in found if match]
    times = all(len(each) == 1 and re.fullmatch(rb"\d\d?:[0-5]\d", each[0]) for each in pairs)
    return any(pairs) and not times and (all(found) or len(pairs[0]) > 1)


class SvmlightSource(SparseSource):
    """The format states neither its width nor its first index, so the file is parsed at once."""

    portable = False

    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path, options)
        self._spool, self._unfinished = Spool(BLOCK_ROWS), False
        count, self._lowest, self._highest = 0, 1, 0
        chunks = lines.whole_lines(text_chunks(path, lines.CHUNK_BYTES), self.name)
        for (rows, columns, values), size, text in lines.parsed(self._parse, chunks):
            self._spool.add((rows + count, columns, values))
            count, self._unfinished = count + size, bool(size) and not text.endswith(b"\n")
            stated = b"indices are zero-based" in text[:1000]
            self._lowest = min(self._lowest, int(columns.min(initial=1)), 1 - stated)
            self._highest = max(self._highest, int(columns.max(initial=0)))
        self.metadata = SourceMetadata(first_index=self._lowest)
        self._set_shape(count, self._highest + 1 - self._lowest)
        log.info("%s: svmlight, with indices from %d. The labels are not data.", path, self._lowest)

    def conform(self, width: int, metadata: SourceMetadata) -> None:
        first = self._lowest if metadata.first_index is None else metadata.first_index
        if first > self._lowest:
            raise InputError(
                f"{self.name} has the index 0, and the rows before it count from 1. Give all "
                "the files to one command, or save them with the same first index."
            )
        self.metadata = SourceMetadata(first_index=first)
        self.width = max(width, self._highest + 1 - first)

    def _read(self) -> Iterator[Block]:
        first = 0
        for rows in self._spool.matrices(self.count, self.width, self.metadata.first_index or 0):
            block, first = Block(first + np.arange(rows.shape[0]), rows), first + rows.shape[0]
            if self._unfinished and first == self.count:
                yield block.part(0, rows.shape[0] - 1)
                block = block.part(rows.shape[0] - 1)._replace(unfinished=True)
            yield block

    def _parse(self, first: int, text: bytes) -> tuple[Entries, int, bytes]:
        """The chunk's entries, the number of its rows, and the chunk."""
        body = _BLANK.sub(b"", _COMMENT.sub(b"", text) + b"\n")
        if first == 1:
            self._refuse_weighted_labels(body[:SAMPLE_BYTES])
        pairs = _START.sub(b"", body)
        marks = np.frombuffer(pairs, np.uint8)
        ends = np.flatnonzero(marks == ord("\n"))
        rows = np.searchsorted(ends, np.flatnonzero(marks == ord(":")))
        fields = read_fields(pairs.translate(_PAIR_A_LINE), ":", [np.int32, np.float64])
        if not pairs.strip():
            fields = [np.zeros(0, np.int32), np.zeros(0)]
        if fields and fields[0].min(initial=0) >= 0 and in_range(fields[1]):
            return (rows, fields[0], fields[1]), len(ends), text
        if self.options.growing and not text.endswith(b"\n"):
            log.warning("Warning: %s: its last line is not finished, and is left out.", self.name)
            return (rows[:0], rows[:0], np.zeros(0)), 0, text
        raise self._fault(first, text)

    def _refuse_weighted_labels(self, sample: bytes) -> None:
        """XGBoost's label:weight looks like the first pair of a line with no label."""
        starts = _FIRST_PAIRS.findall(sample)
        unlike_indices = any(
            not first.isdigit() or second == b"qid" or int(first) >= int(second or int(first) + 1)
            for first, second in starts
        )
        if unlike_indices or {first for first, _ in starts} == {b"0", b"1"}:
            raise InputError(
                f"{self.name}: its lines begin with a pair, which may be a label and its weight. "
                "If so, remove the weights with sed 's/:[^ ]*//', and give them to --weights in "
                "a file. If it is a feature, put a label before it with sed 's/^/0 /'."
            )

    def _fault(self, first: int, text: bytes) -> InputError:
        for number, line in enumerate(_START.sub(b"", _COMMENT.sub(b"", text)).split(b"\n"), first):
            for pair in decoded(line).split():
                index, _, value = pair.partition(":")
                sound = is_plain_number(value, ".") and abs(float(value)) <= LARGEST_VALUE
                if not (sound and re.fullmatch(r"[0-9]{1,9}", index)):
                    return InputError(
                        f"{self.name}, line {number}: {pair[:40]!r} is not an index and a finite "
                        "value, as in 7:0.5. Correct or remove the line."
                    )
        return InputError(f"{self.name}, from line {first}: this is not svmlight. Save it again.")
