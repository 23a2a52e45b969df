"""Read the svmlight (LIBSVM) format, in which each line is a label and then index:value pairs.

The labels, any query ids (`qid:`) and comments are discarded.
"""

import logging
import re
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamsvd.linalg.summary import Block
from streamsvd.linalg.value_range import LARGEST_VALUE
from streamsvd.matrices.common import lines
from streamsvd.matrices.common.metadata import SourceMetadata
from streamsvd.matrices.common.read_options import ReadOptions
from streamsvd.matrices.common.source import all_in_range
from streamsvd.matrices.common.sparse import SparseSource
from streamsvd.matrices.common.spool import Entries, Spool
from streamsvd.matrices.matrix_market import parse_numeric_fields
from streamsvd.matrices.table.cells import decode_text, is_plain_number
from streamsvd.runtime.bad_records import BadRecord, RecordError
from streamsvd.runtime.errors import InputError
from streamsvd.runtime.files.reading import text_chunks

log = logging.getLogger(__name__)

# The rows in a block. It is a fixed number because the file's density is not known in advance.
SVMLIGHT_BLOCK_ROWS = 1 << 14
# How much of the start of the file is checked for labels that have weights.
LABEL_CHECK_BYTES = 1 << 18

# What may precede a line's pairs: a label or comma-separated labels, and then a query id.
_ROW_PREFIX = rb"[ \t]*(?:[-+.,\deE]+(?![^ \t\r\n]))?[ \t]*(?:qid:\d+)?"
_ROW_PREFIXES = re.compile(rb"(?m)^" + _ROW_PREFIX)
_SVMLIGHT_ROW = re.compile(_ROW_PREFIX + rb"(?P<pairs>(?:[ \t]*(?<![^ \t])\d+:[-+.\deE]+)*)\s*")
_EMPTY_ROW = re.compile(_ROW_PREFIX + rb"\s*")
# On a line that starts with a pair, this captures what precedes the colon in its first two pairs.
_FIRST_TWO_KEYS = re.compile(rb"(?m)^([-+.\deE]+):\S+[ \t]*(?:(\d+|qid):)?")
_HASH_COMMENT = re.compile(rb"#.*")
_BLANK_LINE = re.compile(rb"(?m)^[ \t\r]*\n")
_BLANKS_TO_NEWLINES = bytes.maketrans(b" \t\r", b"\n\n\n")


def is_svmlight(start: bytes) -> bool:
    """Return whether the first bytes of a file look like svmlight.

    Up to 20 lines are examined, not counting rows with no pairs. Either all must fit the format, or
    the first that fits must have several pairs. Lines whose only pair looks like a time of day,
    such as 12:30, are taken for a table instead.
    """
    # Drop an incomplete last line or, if there is only one line, an incomplete last pair.
    complete = start[: start.rfind(b"\n") + 1] or start.rpartition(b" ")[0] or start
    uncommented = _HASH_COMMENT.sub(b"", complete)
    non_empty = [line for line in uncommented.splitlines() if not _EMPTY_ROW.fullmatch(line)]
    matches = [_SVMLIGHT_ROW.fullmatch(line.lstrip(b"+-")) for line in non_empty[:20]]
    pairs_by_line = [match["pairs"].split() for match in matches if match]
    are_times = all(
        len(pairs) == 1 and re.fullmatch(rb"\d\d?:[0-5]\d", pairs[0]) for pairs in pairs_by_line
    )
    if not any(pairs_by_line) or are_times:
        return False
    return all(matches) or len(pairs_by_line[0]) > 1


class _ParsedChunk(NamedTuple):
    """What a chunk of lines holds."""

    entries: Entries
    row_count: int
    text: bytes
    bad_records: Sequence[BadRecord] = ()


class SvmlightSource(SparseSource):
    """An svmlight file, which is parsed into a `Spool` as soon as it is opened.

    The format states neither its width nor whether its indices start at 0 or 1, so both are
    inferred from the whole file. `conform` may then change them to suit other files or a model.
    """

    portable = False

    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path, options)
        self._spool = Spool(SVMLIGHT_BLOCK_ROWS)
        self._is_last_row_unfinished = False  # whether the last row has no line ending
        self._first_index = 1  # until the file shows that it counts from 0
        self._max_index = 0
        self._bad_records: list[BadRecord] = []  # Each has an empty row in the spool.
        count = 0
        chunks = lines.whole_lines(text_chunks(path, lines.LINE_CHUNK_BYTES), self.name)
        for entries, row_count, text, bad_records in lines.parse_on_threads(self._parse, chunks):
            rows, columns, values = entries
            self._bad_records += [bad._replace(row=bad.row + count) for bad in bad_records]
            self._spool.add((rows + count, columns, values))
            count += row_count
            self._is_last_row_unfinished = row_count > 0 and not text.endswith(b"\n")
            # scikit-learn may write this phrase in a comment at the top of the file.
            if b"indices are zero-based" in text[:1000] or columns.min(initial=1) == 0:
                self._first_index = 0
            self._max_index = max(self._max_index, int(columns.max(initial=0)))
        self.metadata = SourceMetadata(first_index=self._first_index)
        self._set_shape(count, self._max_index + 1 - self._first_index)
        log.info(
            "%s: svmlight, with indices from %d. The labels are not data.", path, self._first_index
        )

    def conform(self, width: int, metadata: SourceMetadata) -> None:
        """Adopt the first index in `metadata`, if any, and widen to at least `width` columns."""
        first_index = self._first_index if metadata.first_index is None else metadata.first_index
        if first_index > self._first_index:
            raise InputError(
                f"{self.name} has the index 0, and the rows before it count from 1. Give all "
                "the files to one command, or save them with the same first index."
            )
        self.metadata = SourceMetadata(first_index=first_index)
        self.width = max(width, self._max_index + 1 - first_index)

    def _read(self) -> Iterator[Block]:
        rows_read = 0
        for rows in self._spool.matrices(self.count, self.width, self.metadata.first_index or 0):
            row_count = rows.shape[0]
            block = Block(rows_read + np.arange(row_count), rows)
            rows_read += row_count
            if self._is_last_row_unfinished and rows_read == self.count:
                # A last row with no line ending may still grow, so it gets a block of its own.
                yield self._without_bad_rows(block.slice(0, row_count - 1))
                block = block.slice(row_count - 1)._replace(is_unfinished=True)
            yield self._without_bad_rows(block)

    def _without_bad_rows(self, block: Block) -> Block:
        used = block.numbers_used
        start, stop = (
            bisect_left(self._bad_records, row, key=lambda bad: bad.row)
            for row in (used.start, used.stop)
        )
        if start == stop:
            return block
        records = self._bad_records[start:stop]
        return block.without(np.isin(block.row_numbers, [bad.row for bad in records]), records)

    def _parse(self, first_line: int, text: bytes) -> _ParsedChunk:
        """Parse a chunk of lines, and count its rows from 0.

        With the labels removed and each pair on a line of its own, Arrow can parse the chunk as two
        columns delimited by a colon. A pair's row is the number of newlines before its colon.
        """
        body = _BLANK_LINE.sub(b"", _HASH_COMMENT.sub(b"", text) + b"\n")
        if first_line == 1:
            self._reject_weighted_labels(body[:LABEL_CHECK_BYTES])
        pairs = _ROW_PREFIXES.sub(b"", body)
        characters = np.frombuffer(pairs, np.uint8)
        line_ends = np.flatnonzero(characters == ord("\n"))
        rows = np.searchsorted(line_ends, np.flatnonzero(characters == ord(":")))
        fields = parse_numeric_fields(
            pairs.translate(_BLANKS_TO_NEWLINES), ":", [np.int32, np.float64]
        )
        if not pairs.strip():
            fields = [np.zeros(0, np.int32), np.zeros(0)]
        if fields:
            columns, values = fields
            if columns.min(initial=0) >= 0 and all_in_range(values):
                return _ParsedChunk((rows, columns, values), len(line_ends), text)
        if self.options.waits_for_last_line and not text.endswith(b"\n"):
            log.warning("Warning: %s: its last line is not finished, and is left out.", self.name)
            return _ParsedChunk((rows[:0], rows[:0], np.zeros(0)), 0, text)
        return self._parse_around_bad_lines(first_line, text)

    def _reject_weighted_labels(self, sample: bytes) -> None:
        """Raise if lines seem to start with XGBoost's label:weight, which looks like a pair.

        A line may have no label, so a leading pair is accepted unless it cannot be a feature, or
        the leading keys of all the lines are exactly 0 and 1, like binary labels.
        """
        keys = _FIRST_TWO_KEYS.findall(sample)
        has_label_key = any(not _may_be_feature(first, second) for first, second in keys)
        if has_label_key or {first for first, _ in keys} == {b"0", b"1"}:
            raise InputError(
                f"{self.name}: its lines begin with a pair, which may be a label and its weight. "
                "If so, remove the weights with sed 's/:[^ ]*//', and give them to --weights in "
                "a file. If it is a feature, put a label before it with sed 's/^/0 /'."
            )

    def _parse_around_bad_lines(self, first_line: int, text: bytes) -> _ParsedChunk:
        """Parse a chunk with an empty row in place of each bad line, or raise the first's error."""
        text_lines = text.split(b"\n")
        bad_records = []
        row = 0
        for index, line in enumerate(text_lines):
            content = _HASH_COMMENT.sub(b"", line)
            if error := self._syntax_error(first_line + index, content):
                if not self.options.skip_bad_rows:
                    raise error
                bad_records.append(BadRecord(error, self.name, first_line + index, line, row))
                text_lines[index] = b"0"
            if content.strip(b" \t\r"):
                row += 1
        if not bad_records:
            raise InputError(
                f"{self.name}, from line {first_line}: this is not svmlight. Save it again."
            )
        return self._parse(first_line, b"\n".join(text_lines))._replace(bad_records=bad_records)

    def _syntax_error(self, line: int, content: bytes) -> RecordError | None:
        """Return an error that names the first invalid pair of a line, or None if it has none."""
        for pair in map(decode_text, _ROW_PREFIXES.sub(b"", content).split()):
            index, _, value = pair.partition(":")
            is_value_valid = is_plain_number(value, ".") and abs(float(value)) <= LARGEST_VALUE
            if not (is_value_valid and re.fullmatch(r"[0-9]{1,9}", index)):
                return RecordError(
                    f"{self.name}, line {line}",
                    f": {pair[:40]!r} is not an index and a finite value, as in 7:0.5",
                    "Correct or remove the line.",
                )
        return None


def _may_be_feature(first_key: bytes, second_key: bytes) -> bool:
    """Return whether a line's first key could be a feature index, given its second key or b"".

    Feature indices are unsigned integers in increasing order, and a query id never follows one.
    """
    if not first_key.isdigit() or second_key == b"qid":
        return False
    return not second_key or int(first_key) < int(second_key)
