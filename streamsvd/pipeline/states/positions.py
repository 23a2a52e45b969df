"""Count an input's rows from where the operator says it stands, with no guess from their values.

With `--append`, every row is new. With `--from-row`, the rows have numbers in one stream, which
runs through all the inputs of a state. Those below the state's `next_row` are passed over.
"""

import logging
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass

from streamsvd.linalg.summary import Block
from streamsvd.matrices.common.source import Source
from streamsvd.pipeline.passes import RowRange
from streamsvd.pipeline.states.counting_once import read_prefix
from streamsvd.pipeline.states.fingerprints import PrefixHasher
from streamsvd.pipeline.states.inputs import (
    InputRecord,
    RowCounts,
    line_to_resend,
    unused_id_base,
)
from streamsvd.pipeline.states.segments import Lookahead, SegmentRange, read_in_order
from streamsvd.runtime.errors import InputError

log = logging.getLogger(__name__)


def appended_ranges(sources: Sequence[Source], records: list[InputRecord]) -> list[RowRange]:
    """Return a range of all the rows of each source, which gets a new record in `records`."""
    ranges: list[RowRange] = []
    for source in sources:
        if source.piped:
            ranges.append(_AppendedPipe(read_in_order(source), records=records))
        else:
            prefix = read_prefix(source)
            base = unused_id_base(prefix.id_base, records)
            path = str(source.location)
            records.append(InputRecord(source.name, path, prefix.signature, base))
            ranges.append(RowRange(source, base))
    return ranges


def positioned_ranges(
    sources: Sequence[Source], records: list[InputRecord], from_row: int
) -> list[RowRange]:
    """Return the new rows of sources that together start at row `from_row`. Raise for a gap."""
    next_row = RowCounts.of(records).next_row
    # A last line with no ending may be sent again, or be taken as it is.
    if from_row > next_row + (line_to_resend(records) is not None):
        advice = (
            "Send the rows from there on. If those between are lost for good, subtract "
            f"{from_row - next_row} from the producer's row numbers, now and in later runs."
        )
        if not records:
            advice = "If the state is new on purpose, count the rows from 0."
        raise InputError(
            f"--from-row {from_row} would leave a gap, as the state's next row is {next_row}. "
            f"{advice}"
        )
    if from_row < next_row and any(record.has_unnumbered_lines for record in records):
        raise InputError(
            "The state has read comments or lines of empty cells without numbering them, and "
            "--from-row would number them. Send only the rows that it lacks, with --from-row "
            f"{next_row}, or start another state file."
        )
    for record in records:  # From here on, the rows have the numbers that the operator gives them.
        record.has_unnumbered_lines = False
    cursor = _Cursor(from_row)
    return [
        _PositionedInput(
            read_in_order(source), records=records, cursor=cursor, is_last=source is sources[-1]
        )
        for source in sources
    ]


@dataclass(frozen=True)
class _AppendedPipe(SegmentRange):
    """All the rows of a pipe, as a new segment."""

    def blocks(self) -> Iterator[Block]:
        pipe = Lookahead(self.source.blocks())
        prefix, peeked = yield from self._peek_prefix(pipe)
        if not peeked:
            yield from pipe.remaining()
            return
        segment = yield from self._start_segment(prefix, self._latest_segment())
        yield from self._append_to_segment(
            segment, segment.first_row, pipe.remaining(), PrefixHasher()
        )


@dataclass
class _Cursor:
    """The number in the stream of the next row that a run's inputs will give."""

    row: int


@dataclass(frozen=True, kw_only=True)
class _PositionedInput(SegmentRange):
    """The rows of a file or a pipe that lie at or after the state's next row.

    They extend the latest segment if they follow it, so a state does not grow with each restart.
    """

    cursor: _Cursor
    is_last: bool  # of this run's inputs

    def blocks(self) -> Iterator[Block]:
        latest = self._latest_segment()
        if latest and self.cursor.row > RowCounts.of(self.records).next_row:
            yield from self._finalise_last_line(latest)
        next_row = RowCounts.of(self.records).next_row
        new_rows = Lookahead(self._blocks_from(next_row))

        segment = latest
        if segment is None or segment.counted.stop_row != next_row:
            segment = yield from self._start_segment_at(next_row, new_rows)
        if segment is None:
            yield from new_rows.remaining()
        else:
            prefix = None if segment.counted.rows else PrefixHasher()
            yield from self._append_to_segment(segment, 0, new_rows.remaining(), prefix)

    def _blocks_from(self, next_row: int) -> Iterator[Block]:
        """Yield the source's blocks with the stream's row numbers, from `next_row` on."""
        start = self.cursor.row
        for block in self.source.blocks():
            block = block.shifted(start)
            if not self.is_last:  # Rows follow this input's last line, so it cannot grow.
                block = block._replace(is_unfinished=False)
            self.cursor.row = max(self.cursor.row, block.stop_row)
            yield block.from_row(next_row)
        if passed := min(self.cursor.row, next_row) - start:
            log.info(
                "%s: skipped %s rows that the state already has.", self.source.name, f"{passed:,}"
            )

    def _start_segment_at(
        self, row: int, new_rows: Lookahead
    ) -> Generator[Block, None, InputRecord | None]:
        """Record and return a segment whose numbers start at `row`, or None if no row comes."""
        prefix, peeked = yield from self._peek_prefix(new_rows)
        if not peeked:
            return None
        if line_to_resend(self.records) is not None:
            self.records[-1].unfinished = None
        segment = yield from self._start_segment(prefix, self._latest_segment())
        segment.jump = row - segment.first_row
        segment.first_row = segment.counted.stop_row = row
        return segment
