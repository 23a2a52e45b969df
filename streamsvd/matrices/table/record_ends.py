"""Decide where each record of a text table ends, when some records may be broken.

A quote that is still open at the end of a line starts either a cell with a line break, or nothing:
its line was cut off, or the quote is a stray. It starts such a cell only if a later quote closes
it properly, and the lines between are not rows in their own right. Otherwise the record is that one
line, and the rows after it are safe. The decision does not depend on how the text was chunked.
"""

import re
from collections.abc import Sequence
from typing import Literal

from streamsvd.matrices.table.cells import decode_text, is_number, is_text
from streamsvd.matrices.table.layout import Layout
from streamsvd.matrices.table.quotes import STRAY_QUOTE_LINES, start_of_open_row
from streamsvd.matrices.table.records import WHITESPACE_DELIMITER, is_quote_literal, split_records

# A quote that is still open after this many lines is a stray, whatever those lines hold.
MAX_RECORD_LINES = 10_000


class QuoteScanner:
    """Follows quoted cells from line to line. Any character of `delimiters` separates cells."""

    def __init__(self, delimiters: str) -> None:
        ends = re.escape(delimiters).encode()
        self._delimiters = delimiters.encode()
        content = rb'(?:[^"]++|"")*+'
        cell = rb'(?: *"%b"|(?! *"))[^%b]*+' % (content, ends)
        self._open_line = re.compile(rb'(?:%b[%b])*+ *"%b' % (cell, ends, content))
        self._up_to_closing_quote = re.compile(content + b'"')

    def opens(self, line: bytes) -> bool:
        """Return whether a line that starts outside quotes ends inside them."""
        return b'"' in line and self._open_line.fullmatch(line) is not None

    def follow(self, line: bytes) -> Literal["open", "closed", "malformed"]:
        """Return how a line that starts inside quotes ends.

        It is malformed if its closing quote is followed by more of the same cell. That quote was
        then meant to open a cell of another row.
        """
        closing = self._up_to_closing_quote.match(line)
        if closing is None:
            return "open"
        rest = line[closing.end() :].rstrip()
        if rest and rest[0] not in self._delimiters:
            rest = rest.lstrip(b" ")
        if rest and rest[0] not in self._delimiters:
            return "malformed"
        return "open" if self.opens(rest) else "closed"


class RecordSplitter:
    """Groups the lines of one table into records. `numeric` are the columns that hold numbers."""

    def __init__(self, layout: Layout, numeric: Sequence[int]) -> None:
        self._delimiter = layout.delimiter
        self._width = layout.cells_per_line
        self._numeric = numeric
        self._quotes = QuoteScanner(" \t" if layout.delimiter == " " else layout.delimiter)
        self._has_text = len(numeric) < len(layout.columns.names)
        self._may_have_line_breaks = not layout.is_word_vectors  # There a quote is just a word.

    def has_open_quote(self, line: bytes) -> bool:
        return self._quotes.opens(line)

    def is_cut_off_in_quotes(self, record: bytes) -> bool:
        """Return whether a record ends inside quotes, and is not a whole row without them."""
        return self._quotes.opens(record) and not self._is_literal([record])

    def end_of_whole_records(self, text: bytes, is_last: bool) -> int:
        """Return the offset at which the complete records of `text` end, for `whole_lines`."""
        lines_end = text.rfind(b"\n") + 1
        if not self._may_have_line_breaks:
            return lines_end
        start = start_of_open_row(text, lines_end, self._delimiter)
        lines = text[start:lines_end].split(b"\n")[:-1]
        stop = 0
        for index in [index for index, line in enumerate(lines) if b'"' in line]:
            if index >= stop:
                length = self.record_length(lines, index, is_last)
                if length is None:
                    return start + sum(map(len, lines[:index])) + index
                stop = index + length
        return lines_end

    def record_length(self, lines: list[bytes], index: int, is_last: bool) -> int | None:
        """Return the number of lines in the record at `lines[index]`, or None if it may go on.

        `is_last` says that no more lines will come.
        """
        if not (self._may_have_line_breaks and self._quotes.opens(lines[index])):
            return 1
        following = (lines[later] for later in range(index + 1, len(lines)))
        next_line = next(filter(bytes.strip, following), b"")
        if next_line and self._is_literal([lines[index], next_line]):
            return 1

        inner_lines = inner_rows = 0
        for later in range(index + 1, len(lines)):
            ending = self._quotes.follow(lines[later])
            if ending == "malformed":
                return 1
            if ending == "closed":
                record = lines[index : later + 1]
                is_stray = 2 * inner_rows > inner_lines or self._ends_in_another_row(record)
                return 1 if is_stray else len(record)
            inner_lines += 1
            inner_rows += self._is_row(lines[later])
            is_evident = inner_rows >= STRAY_QUOTE_LINES and 2 * inner_rows > inner_lines
            if is_evident or inner_lines > MAX_RECORD_LINES:
                return 1
        # At the end of the input, the record may have been cut off between two of its lines.
        is_stray = 2 * inner_rows > inner_lines or not (self._has_text or inner_lines)
        return 1 if is_last and is_stray else None

    def _is_literal(self, lines: list[bytes]) -> bool:
        """Return whether the first line's open quote is an ordinary character."""
        decoded = [self._delimiter.join(self._split_ignoring_quotes(line)) for line in lines]
        return is_quote_literal(decoded, 0, self._delimiter, self._width)

    def _is_row(self, line: bytes) -> bool:
        """Return whether a line has the table's number of cells, and numbers in their columns."""
        cells = self._split_ignoring_quotes(line)
        if len(cells) != self._width:
            return False
        numeric_cells = [cells[index] for index in self._numeric]
        return any(map(is_number, numeric_cells)) and not any(map(is_text, numeric_cells))

    def _ends_in_another_row(self, record: list[bytes]) -> bool:
        """Return whether the lines make no good row together, although the last is one alone."""
        if not self._is_row(record[-1]):
            return False
        text = decode_text(b"\n".join(record))
        return any(
            len(cells) != self._width or any(is_text(cells[index]) for index in self._numeric)
            for _, cells in split_records(text, self._delimiter, width=self._width)
        )

    def _split_ignoring_quotes(self, line: bytes) -> list[str]:
        delimiter = None if self._delimiter == WHITESPACE_DELIMITER else self._delimiter
        return [cell.strip() for cell in decode_text(line).split(delimiter)]
