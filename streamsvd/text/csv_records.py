"""Cut a CSV file of documents into whole records, and parse them. A quoted text may span lines.

With `--skip-bad-rows`, a quote counts as opening such a text only if a later one closes it
properly. Otherwise its line is one bad record, and the records after it are read as usual.
"""

import csv
import re
from collections.abc import Iterator, Sequence

from streamsvd.runtime.bad_records import BadRecord, RecordError, check_not_header
from streamsvd.runtime.errors import InputError
from streamsvd.text.records import (
    Document,
    RecordRules,
    encoding_error,
    record_to_document,
    require_text_field,
)

# A quote is a stray if this many of the lines that it would enclose are records themselves.
MIN_SWALLOWED_RECORDS = 3
# A quote that is still open after this much text is a stray, whatever follows it: 16 MiB.
STRAY_QUOTE_BYTES = 1 << 24

# Matches the complete CSV records at the start of a text. A newline inside quotes does not end a
# record. A quote opens a quoted cell only at the cell's start, and is otherwise a plain character.
_COMPLETE_RECORDS = re.compile(
    rb'(?:(?:(?<![^,;|\t\n])"(?:[^"]++|"")*+"|(?<=[^,;|\t\n])"|[^"\n]++)*+\n)*+'
)
_WORD = re.compile(rb"[a-zA-Z\x80-\xff]{2}")


def detect_delimiter(header: str, text_field: str) -> str | None:
    """Return the first delimiter that makes `text_field` a column of the header, or None."""
    for delimiter in ",\t;|":
        names = [name.strip(' "\r\n') for name in header.split(delimiter)]
        if text_field in names:
            return delimiter
    return None


def parse_header(header: bytes, text_field: str, name: str) -> tuple[list[str], str]:
    """Return the column names and the delimiter. Raise unless the text field is a column."""
    place = f"{name}, line 1"
    try:
        text = header.decode()
    except UnicodeDecodeError as error:  # This is no `RecordError`, as a header cannot be skipped.
        raise InputError(str(encoding_error(error, place))) from error
    delimiter = detect_delimiter(text, text_field) or ","
    names = [cell.strip() for cell in next(csv.reader([text], delimiter=delimiter), [])]
    require_text_field(names, text_field, place)
    return names, delimiter


class CsvRecords:
    """The records of the CSV file `name`, below a header with these `names`."""

    def __init__(
        self,
        name: str,
        names: Sequence[str],
        delimiter: str,
        text_field: str,
        keep: tuple[str, ...],
        rules: RecordRules,
    ) -> None:
        self._name = name
        self._names = list(names)
        self._delimiter = delimiter
        self._text_field = text_field
        self._keep = keep
        self._rules = rules

        separator = re.escape(delimiter).encode()
        opening = rb'"(?:[^"]++|"")*+'
        cell = rb'(?:%b"|(?!")[^%b\n]*+)' % (opening, separator)
        record = rb"%b(?:%b%b)*+\r*\n" % (cell, separator, cell)
        self._valid_record = re.compile(record)
        self._valid_records = re.compile(rb"(?:%b)*+" % record)
        self._unfinished_record = re.compile(
            rb"(?:%b%b)*+(?:%b|%b\r?)" % (cell, separator, opening, cell)
        )

    def end_of_whole_records(self, text: bytes, is_idle: bool, is_last: bool) -> int:
        """Return the offset at which the complete records of `text` end."""
        if not self._rules.skip_bad:
            return _end_of_match(_COMPLETE_RECORDS, text, 0)
        min_lines = 1 if is_last else MIN_SWALLOWED_RECORDS
        end = 0
        while True:
            end = _end_of_match(self._valid_records, text, end)
            line_end = text.find(b"\n", end) + 1
            if not line_end:
                return end
            may_go_on = self._unfinished_record.fullmatch(text, end)
            if may_go_on and len(text) - end < STRAY_QUOTE_BYTES:
                is_stray = (is_idle or is_last) and self._are_records(text[line_end:], min_lines)
                if not is_stray:
                    return end
            end = line_end

    def parse(self, content: bytes, first_line: int) -> list[Document | BadRecord]:
        """Return the records of some text that `end_of_whole_records` cut off, or that remained."""
        records: list[Document | BadRecord] = []
        try:
            records.extend(self._documents(content, first_line))
        except RecordError as error:
            if self._rules.skip_bad:
                return list(self._parse_one_by_one(content, first_line))
            records.append(BadRecord.of(error, self._name, None, b""))  # It ends the reading.
        return records

    def _parse_one_by_one(self, content: bytes, line: int) -> Iterator[Document | BadRecord]:
        content = content.removesuffix(b"\n") + b"\n"
        start = 0
        while start < len(content):
            record = content[start : self._end_of_record(content, start)]
            try:
                yield from list(self._documents(record, line))
            except RecordError as error:
                yield BadRecord.of(error, self._name, line, record)
            start += len(record)
            line += record.count(b"\n")

    def _end_of_record(self, content: bytes, start: int) -> int:
        """Return where the record at `start` ends. One with a stray quote ends with its line."""
        line_end = content.index(b"\n", start) + 1
        end = _end_of_match(self._valid_record, content, start)
        if end <= line_end or self._swallows_records(content[start:end]):
            return line_end
        if self._cell_count(content[start:end]) != len(self._names):
            next_end = _end_of_match(self._valid_record, content, line_end)
            if self._cell_count(content[line_end:next_end]) == len(self._names):
                return line_end  # The quote was closed by one that belongs to a later record.
        return end

    def _cell_count(self, record: bytes) -> int:
        text = record.decode(errors="replace").replace("\r", "").replace("\n", "")
        return len(next(csv.reader([text], delimiter=self._delimiter), []))

    def _are_records(self, text: bytes, min_lines: int) -> bool:
        """Return whether most lines of `text`, and at least `min_lines`, look like records.

        In prose, a comma is followed by a space, and between cells it seldom is. A line with no
        words is more likely from a table that was pasted into a text.
        """
        separator = self._delimiter.encode()
        if text.count(separator) - text.count(separator + b" ") < min_lines:
            return False
        lines = [line for line in text.split(b"\n")[:-1] if line.strip()]
        count = sum(
            1
            for line in lines
            if line.count(separator) == len(self._names) - 1
            and separator + b" " not in line
            and _WORD.search(line)
        )
        return count >= min_lines and 2 * count > len(lines)

    def _documents(self, content: bytes, first_line: int) -> Iterator[Document]:
        """Yield the documents, and raise `RecordError` at the first bad record."""
        names = self._names
        reader = csv.reader(
            self._decoded_lines(content, first_line), delimiter=self._delimiter, strict=True
        )
        line = first_line
        try:
            for cells in reader:
                if any(cells) and len(cells) != len(names):
                    raise csv.Error(f"it has {len(cells)} cells, but the header has {len(names)}")
                if self._rules.skip_bad:
                    self._check_is_document(cells, line, first_line + reader.line_num - line)
                # A row of empty cells is blank, unless its producer counts it, or has no others.
                if any(cells) or (
                    len(cells) == len(names) and (len(names) == 1 or self._rules.positioned)
                ):
                    record = dict(zip(names, cells, strict=True))
                    yield record_to_document(record, self._text_field, self._name, self._keep)
                line = first_line + reader.line_num
        except csv.Error as error:
            raise RecordError(
                f"{self._name}, line {line}",
                f" is not a valid CSV record ({error})",
                "Put quotes around each text, and double the quotes inside it.",
            ) from error

    def _check_is_document(self, cells: list[str], line: int, line_count: int) -> None:
        """Raise if a valid record is the header again, or is several records between two strays."""
        if cells and (first := cells[0].lstrip("\ufeff").strip('"')) in self._names:
            check_not_header([first, *cells[1:]], self._names, f"{self._name}, line {line}")
        if line_count > MIN_SWALLOWED_RECORDS and self._swallows_records("".join(cells).encode()):
            raise csv.Error("a quote is never closed")

    def _swallows_records(self, record: bytes) -> bool:
        """Return whether the inner lines of a record are records themselves."""
        return self._are_records(record.rstrip().partition(b"\n")[2], MIN_SWALLOWED_RECORDS)

    def _decoded_lines(self, content: bytes, first_line: int) -> Iterator[str]:
        for line, text in enumerate(content.removesuffix(b"\n").split(b"\n"), first_line):
            try:
                yield text.decode() + "\n"
            except UnicodeDecodeError as error:
                raise encoding_error(error, f"{self._name}, line {line}") from error


def _end_of_match(pattern: re.Pattern[bytes], text: bytes, start: int) -> int:
    """Return where a match at `start` ends, or `start` if there is none."""
    match = pattern.match(text, start)
    return match.end() if match else start
