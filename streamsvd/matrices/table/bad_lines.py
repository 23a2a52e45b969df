"""Parse a chunk of a text table that may have bad records, for `--skip-bad-rows`.

A chunk that Arrow accepts costs nothing extra. In any other, one regular expression picks out the
lines that are plainly good, and Arrow parses those together. Python sees only the few others.
"""

from itertools import compress, groupby

import numpy as np
import pyarrow as pa

from streamsvd.linalg.summary import Block
from streamsvd.matrices.table.parser import ChunkParser, ParsedRow
from streamsvd.matrices.table.record_ends import RecordSplitter
from streamsvd.matrices.table.records import WHITESPACE_DELIMITER
from streamsvd.runtime.bad_records import BadRecord, RecordError

# A longer run of like columns is matched by `+`, since counting makes a large, slow automaton.
MAX_COUNTED_CELLS = 64
_QUOTED_CELL = r'"(?:[^"\r]|"")*"'


class SkippingParser:
    """Wraps a table's `ChunkParser`, and reports bad records in each block instead of stopping."""

    def __init__(self, parser: ChunkParser) -> None:
        self._parser = parser
        self.splitter = RecordSplitter(parser.layout, parser.chosen)
        self._plain_line, self._counts_cells = _plain_line_pattern(parser)

    def parse(self, first_line: int, text: bytes) -> Block:
        """Return a chunk's good rows and its bad records, numbered together from 0."""
        # Arrow lets the end of the text close a quote.
        last_line = text[text.rfind(b"\n", 0, -1) + 1 : -1]
        is_whole = text.endswith(b"\n") and not self.splitter.has_open_quote(last_line)
        if is_whole and (block := self._parser.try_arrow(text)):
            return block
        lines = text.removesuffix(b"\n").split(b"\n")
        if block := self._parse_apart(first_line, lines, self._find_plain(lines)):
            return block
        block = self._parse_apart(first_line, lines, np.zeros(len(lines), bool))
        assert block is not None
        return block

    def _find_plain(self, lines: list[bytes]) -> np.ndarray:
        """Return a mask of the lines that are whole, good rows in the most common notation."""
        import pyarrow.compute as pc

        array = pa.array(lines, pa.binary())
        try:
            is_plain = pc.match_substring_regex(array, self._plain_line)
        except pa.ArrowInvalid:  # The pattern is too large.
            return np.zeros(len(lines), bool)
        if not self._counts_cells:
            layout = self._parser.layout
            if layout.delimiter == WHITESPACE_DELIMITER:
                cell_counts = pc.count_substring_regex(array, r"\S+")
            else:
                unquoted = pc.replace_substring_regex(array, _QUOTED_CELL, "")
                cell_counts = pc.add(pc.count_substring(unquoted, layout.delimiter), 1)
            is_plain = pc.and_(is_plain, pc.equal(cell_counts, layout.cells_per_line))
        return np.array(is_plain)

    def _parse_apart(
        self, first_line: int, lines: list[bytes], is_plain: np.ndarray
    ) -> Block | None:
        """Parse the plain lines with Arrow, and the rest in Python. Return None if Arrow fails."""
        row_counts = is_plain.astype(int)  # of the rows that start on each line
        python_rows: list[ParsedRow] = []
        bad_records: dict[int, BadRecord] = {}  # by the index of the line
        stop = 0
        for index in np.flatnonzero(~is_plain).tolist():
            if index < stop:
                continue
            stop = index + (self.splitter.record_length(lines, index, is_last=True) or 1)
            is_plain[index:stop] = False
            row_counts[index:stop] = 0
            line, text = first_line + index, b"\n".join(lines[index:stop])
            try:
                rows = self._parse_record(line, text)
            except RecordError as error:
                bad_records[index] = BadRecord.of(error, self._parser.name, line, text)
                row_counts[index] = 1
            else:
                python_rows += rows
                row_counts[index] = len(rows)

        first_rows = np.cumsum(row_counts) - row_counts
        bad_rows = first_rows[list(bad_records)]
        is_python_row = ~np.repeat(is_plain, row_counts)
        is_python_row[bad_rows] = False
        parts = [(self._parser.to_block(python_rows), np.flatnonzero(is_python_row))]
        if is_plain.any():
            plain = self._parser.try_arrow(b"\n".join(compress(lines, is_plain.tolist())) + b"\n")
            if plain is None or len(plain.numbers_used) != is_plain.sum():
                return None
            parts.append((plain, first_rows[is_plain]))

        numbered = zip(bad_records.values(), bad_rows.tolist(), strict=True)
        block = _interleave(parts)
        return block._replace(
            skipped_count=len(is_python_row) - len(block.row_numbers),
            stop_row=len(is_python_row),
            bad_records=tuple(record._replace(row=row) for record, row in numbered),
        )

    def _parse_record(self, line: int, text: bytes) -> list[ParsedRow]:
        """Return a record's row, or raise. A blank line gives none, and lone CRs may give more."""
        if self.splitter.is_cut_off_in_quotes(text):
            place = f"{self._parser.name}, line {line}"
            raise RecordError(place, " has a quote that is never closed", "Close it.")
        return list(self._parser.parse_in_python(line, text))


def _interleave(parts: list[tuple[Block, np.ndarray]]) -> Block:
    """Merge blocks in row order. Each comes with an array that maps its row numbers to new ones."""
    parts = [part for part in parts if len(part[0].row_numbers)] or parts[:1]
    numbers = np.concatenate([new_numbers[block.row_numbers] for block, new_numbers in parts])
    if len(parts) == 1:
        return parts[0][0]._replace(row_numbers=numbers)
    order = np.argsort(numbers, kind="stable")
    rows = np.concatenate([block.rows for block, _ in parts])
    tables = [block.labels for block, _ in parts if block.labels is not None]
    labels = pa.concat_tables(tables).take(order) if tables else None
    return Block(numbers[order], rows[order], labels=labels)


def _plain_line_pattern(parser: ChunkParser) -> tuple[str, bool]:
    """Return an RE2 pattern for a plainly good line, and whether it counts the cells exactly.

    It may miss good lines, which only costs time. So does a match that Arrow then rejects.
    """
    layout = parser.layout
    if layout.delimiter == WHITESPACE_DELIMITER:
        separator, margin = r"[ \t]+", r"[ \t]*"
    else:
        separator, margin = _escape(layout.delimiter), ""
    first_cell, *cells = _cell_patterns(parser)
    pieces = []
    counts_cells = True
    for cell, run in groupby(cells):
        length = len(list(run))
        counts_cells = counts_cells and length <= MAX_COUNTED_CELLS
        repeat = f"{{{length}}}" if length <= MAX_COUNTED_CELLS else "+"
        pieces.append(f"(?:{separator}(?:{cell})){repeat}")
    return rf"^{margin}(?:{first_cell}){''.join(pieces)}{margin}\r?$", counts_cells


def _cell_patterns(parser: ChunkParser) -> list[str]:
    """Return a pattern for a plainly good cell in each column."""
    layout, options = parser.layout, parser.options
    is_spaced = layout.delimiter == WHITESPACE_DELIMITER
    mark = _escape(layout.decimal)
    digits = rf"(?:\d+(?:{mark}\d*)?|{mark}\d+)(?:[eE](?:-\d+|\+?\d\d?))?"

    def number(sign: str) -> str:
        forms = [f'"{sign}{digits}"']
        if layout.decimal != layout.delimiter:
            forms.append(sign + digits if is_spaced else f" *{sign}{digits} *")
        if options.skip_missing:
            forms.append("NA|NaN|nan|null" if is_spaced else "NA|NaN|nan|null|")
        return "|".join(forms)

    # A cell that may start a comment, or that has a quote after a space, is left to Python.
    ends = r" \t\r" if is_spaced else _escape(layout.delimiter) + r"\r"
    unquoted = rf'[^{ends}"# ][^{ends}]*'
    text = f"{unquoted}|{_QUOTED_CELL}" if is_spaced else f"(?: *{unquoted})?|{_QUOTED_CELL}"
    cells = [text] * len(layout.columns.names) + [""] * layout.padding
    for index in parser.assumed_empty:
        cells[index] = ""
    any_number = number("-?")
    for index in parser.chosen:
        is_boolean = index in layout.boolean_columns
        cells[index] = "true|True|TRUE|false|False|FALSE|0|1" if is_boolean else any_number
    if options.weight_column is not None:
        cells[parser.chosen[-1]] = number("")
    return cells


def _escape(character: str) -> str:
    """Return an ASCII character as a hexadecimal escape, which is safe anywhere in a pattern."""
    return rf"\x{ord(character):02x}"
