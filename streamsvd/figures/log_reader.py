"""Read the JSON Lines log that `--log` writes, a block of lines at a time.

`log_lines` parses the lines. This module recognises a log, and reports damaged lines and files
that are not logs.
"""

import logging
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json

from streamsvd.figures.log_lines import (
    SCHEMA,
    BadLine,
    LogColumns,
    parse_object,
    parse_regular_lines,
    to_checkpoints,
    to_row,
)
from streamsvd.pipeline.monitoring import LOG_FORMAT
from streamsvd.runtime.errors import InputError
from streamsvd.runtime.files.chunks import peek
from streamsvd.runtime.files.reading import text_chunks

log = logging.getLogger(__name__)

BLOCK_BYTES = 1 << 21
# A longer line is truncated, so that a file with no line breaks cannot fill the memory.
MAX_LOG_LINE_BYTES = 1 << 24
# A file is refused without reading the rest if it starts with this many lines that are not valid.
MAX_LEADING_BAD_LINES = 1000
# This many bytes at the start of a file are searched for a line of a log.
DETECTION_BYTES = 1 << 16

_REJECTS_KEYS = {"input", "line", "row", "reason", "record"}


def is_log_like(path: Path) -> bool:
    """Return whether a file is for `LogFile` to read or refuse: it is empty, or holds JSON objects.

    A log whose first line is damaged is recognised by a later line.
    """
    try:
        start, _ = peek(text_chunks(path, DETECTION_BYTES), DETECTION_BYTES)
    except InputError:
        return False
    start = start.lstrip(b"\0 \t\r\n")
    has_log_line = re.search(rb'(?m)^\{"time":[^,\n]+, ?"rows_seen":', start) is not None
    return start[:1] in (b"", b"{") or has_log_line


class LogFile:
    """A log, which may be compressed, opened to read its checkpoints once.

    Attributes
    ----------
    name : str
        The data's name in the last line read, or else the name of the file.
    is_synthetic : bool
        Whether any line read says that its data is synthetic.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.name = path.name
        self.is_synthetic = False
        self._lines_read = 0
        self._bad_lines = 0
        self._first_problem = ""
        self._has_checkpoints = False

    def blocks(self) -> Iterator[LogColumns]:
        """Yield the checkpoints in blocks, or raise `InputError` if the file has none.

        Damaged lines are skipped with one warning, and a half-written last line without any.
        """
        for block in _line_blocks(self.path):
            table = self._parse_block(block)
            if len(table):
                self._has_checkpoints = True
                self.is_synthetic |= bool(pc.any(table["synthetic"]).as_py())
                yield to_checkpoints(table)
            elif not self._has_checkpoints and self._bad_lines >= MAX_LEADING_BAD_LINES:
                break
        self._report_problems()

    def _parse_block(self, block: bytes) -> pa.Table:
        """Return a table of the valid lines in a block, with the time in Unix seconds."""
        table = parse_regular_lines(block)
        if table is not None:
            with suppress(BadLine):
                self._note_name(parse_object(block[block.rfind(b"\n", 0, -1) + 1 :]))
            self._lines_read += len(table)
            return table

        rows = []
        for line in block.removesuffix(b"\n").split(b"\n"):
            self._lines_read += 1
            if not line.strip():
                continue
            try:
                record = parse_object(line)
                self._check_format(record)
                rows.append(to_row(record))
                self._note_name(record)
            except BadLine as problem:
                self._bad_lines += 1
                self._first_problem = self._first_problem or f"line {self._lines_read:,} {problem}"
        return pa.Table.from_pylist(rows, SCHEMA)

    def _note_name(self, record: Mapping[str, object]) -> None:
        name = record.get("name")
        if isinstance(name, str) and name:
            self.name = name

    def _check_format(self, record: Mapping[str, object]) -> None:
        """Raise `InputError` for a newer log or a file of rejects, or `BadLine` for other data."""
        if self._lines_read == 1 and record.keys() >= _REJECTS_KEYS:
            raise InputError(
                f"{self.path} holds the records that --rejects set aside, which cannot be drawn. "
                "Give the file that --log wrote."
            )
        format_name, version = record.get("format"), record.get("version")
        if format_name not in (None, LOG_FORMAT.name):
            raise BadLine("has another format")
        # Another program's JSON may have a "version" too.
        if version is not None and (format_name or "singular_values" in record):
            if isinstance(version, float) and version.is_integer():
                version = int(version)
            if not isinstance(version, int):
                raise BadLine('has a "version" that is not a whole number')
            LOG_FORMAT.check({"format": LOG_FORMAT.name, "version": version}, self.path)

    def _report_problems(self) -> None:
        """Raise if no line was valid, or else warn of any damaged lines."""
        if not self._has_checkpoints and self._bad_lines:
            raise InputError(
                f"{self.path} is not a streamsvd log: {self._first_problem}. Give the file that "
                "--log wrote in `streamsvd svd` or `streamsvd coreset`, or a model or scores."
            )
        if not self._has_checkpoints:
            raise InputError(
                f"{self.path} is empty, or its first line is not complete. If it is the --log of "
                "a running command, draw it again after the first checkpoint."
            )
        if self._bad_lines == 1:
            log.warning(
                "Warning: skipped 1 damaged line of %s: %s.", self.path, self._first_problem
            )
        elif self._bad_lines:
            log.warning(
                "Warning: skipped %s damaged lines of %s. The first: %s.",
                f"{self._bad_lines:,}",
                self.path,
                self._first_problem,
            )


def _line_blocks(path: Path) -> Iterator[bytes]:
    """Yield a file's text in blocks of whole lines, each of which ends with a newline.

    A last line with no newline is included only if it is a complete JSON object.
    """
    chunks = text_chunks(path, BLOCK_BYTES)
    unfinished = b""
    while True:
        # A decompressor yields small chunks, which are joined so that each block is worth parsing.
        parts, size = [unfinished], 0
        while size < BLOCK_BYTES and (chunk := next(chunks, None)) is not None:
            parts.append(chunk)
            size += len(chunk)
        if not size:
            break
        text = b"".join(parts)
        end = text.rfind(b"\n") + 1
        unfinished = text[end : end + MAX_LOG_LINE_BYTES]
        if end:
            yield text[:end]
    try:
        parse_object(unfinished)
    except BadLine:
        return
    yield unfinished + b"\n"
