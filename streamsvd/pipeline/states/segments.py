"""Record the rows of a pipe, run after run.

The rows that one run reads from a pipe are a *segment*, which has a record of its own. A new
segment continues the row numbers of the previous one, and shares its id base, so segments form a
*chain*. `pipes.py` and `positions.py` decide which rows are new, and use this module to add them.
"""

import logging
import math
import time
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain

from streamsvd.linalg.summary import Block
from streamsvd.matrices.common.source import Source
from streamsvd.pipeline.passes import RowRange
from streamsvd.pipeline.states.fingerprints import MAX_PREFIX_VALUES, PrefixHasher
from streamsvd.pipeline.states.inputs import InputRecord, unused_id_base
from streamsvd.runtime.bad_records import FORMAT_WINDOW
from streamsvd.runtime.files.pipe import defer_errors, raise_deferred

log = logging.getLogger(__name__)

# A slow pipe is identified by the rows that arrive within this time of its first one.
PREFIX_WAIT_SECONDS = 1.0


class Lookahead:
    """An iterator over a pipe's blocks that lets the caller put blocks back.

    An error from the pipe only ends the iteration, and `remaining` raises it later. The rows that
    arrived before the error are therefore still counted.
    """

    def __init__(self, blocks: Iterator[Block]) -> None:
        self._errors: list[Exception] = []
        self._unread = defer_errors(blocks, self._errors)
        self._put_back = deque[Block]()

    def __iter__(self) -> "Lookahead":
        return self

    def __next__(self) -> Block:
        if self._put_back:
            return self._put_back.popleft()
        return next(self._unread)

    def put_back(self, blocks: list[Block]) -> None:
        """Make `blocks` the next to be returned, in their order."""
        self._put_back.extendleft(reversed(blocks))

    def remaining(self) -> Iterator[Block]:
        """Return an iterator over all the remaining blocks, which ends by raising any error."""
        return chain(self, raise_deferred(self._errors))


@dataclass(frozen=True)
class SegmentRange(RowRange):
    """The base class for rows that join a chain of segments. Reading them updates `records`.

    While it looks ahead or skips rows it yields empty blocks, so that the pass can still write
    checkpoints and show progress. That is why most of its methods are generators, whose results
    `yield from` returns.
    """

    records: list[InputRecord] = field(default_factory=list)

    def _peek_prefix(
        self, pipe: Lookahead
    ) -> Generator[Block, None, tuple[PrefixHasher, list[Block]]]:
        """Return the hashed prefix of the next rows and their blocks, and consume none.

        There are no blocks if the pipe has no more rows. A slow pipe gets `PREFIX_WAIT_SECONDS`,
        and longer for as long as `_needs_more_rows`.
        """
        peeked: list[Block] = []
        prefix = PrefixHasher()
        values_read = bad_count = 0
        deadline = math.inf
        for block in pipe:
            if block.numbers_used:
                peeked.append(block)
            if not block.is_unfinished:
                prefix.add(block)
            values_read += block.rows.size + len(block.row_numbers)
            if prefix.signature:
                deadline = min(deadline, time.monotonic() + PREFIX_WAIT_SECONDS)
            is_late = time.monotonic() > deadline
            is_timed_out = is_late and not self._needs_more_rows(prefix.signature)
            bad_count += len(block.bad_records)
            is_all_bad = not prefix.signature and bad_count > FORMAT_WINDOW // 2
            if prefix.is_full or is_timed_out or is_all_bad or values_read > MAX_PREFIX_VALUES:
                break
            yield without_rows(block)
        pipe.put_back(peeked)
        return prefix, peeked

    def _needs_more_rows(self, signature: str) -> bool:
        """Return whether a slow pipe's prefix signature is still too short to be of use."""
        return False

    def _start_segment(
        self, prefix: PrefixHasher, previous: InputRecord | None
    ) -> Generator[Block, None, InputRecord]:
        """Record and return a new segment, which continues the chain of any `previous`."""
        base = unused_id_base(prefix.id_base, self.records)
        segment = InputRecord(self.source.name, None, prefix.signature, base)
        if previous is not None:
            last = self._last_in_chain(previous)
            yield from self._finalise_last_line(last)
            segment.name = last.name
            segment.base = last.base
            segment.first_row = segment.counted.stop_row = last.counted.stop_row
        self.records.append(segment)
        return segment

    def _finalise_last_line(self, segment: InputRecord) -> Iterator[Block]:
        """Yield or discard a segment's unfinished last line, now that other rows follow it."""
        line = segment.unfinished
        if line is None:
            return
        problem = f"{segment.name}: row {line.number:,} (from 0) had no line ending"
        if line.is_truncated:
            log.warning("Warning: %s, stopped inside a number, and is now left out.", problem)
            segment.counted.stop_row = line.number + 1
            segment.unfinished = None
            return

        log.warning(
            "Warning: %s, and now counts as it stood. If it was cut short, start another "
            "state file.",
            problem,
        )
        block = line.to_block(segment.base, self.source.width, self.source.sparse)
        if not segment.counted.rows:
            segment.set_signature(PrefixHasher.of(block).signature)
        # The pass weights every block that it receives, so it needs the unweighted values.
        assert block.raw_rows is not None
        yield block._replace(rows=block.raw_rows, raw_rows=None)

    def _append_to_segment(
        self, segment: InputRecord, shift: int, blocks: Iterable[Block], prefix: PrefixHasher | None
    ) -> Iterator[Block]:
        """Yield the blocks as new rows of `segment`, and keep its record up to date.

        `shift` turns the blocks' row numbers into the segment's. `prefix` covers the segment's rows
        before these, if they are known. It goes on growing, since a slow pipe's signature is short
        at first.
        """
        counted_stop = segment.counted.stop_row
        for block in blocks:
            block = block.shifted(shift)._replace(id_offset=segment.base)
            if len(block.row_numbers):
                counted_stop = min(counted_stop, int(block.row_numbers[0]))
                if not segment.counted.rows:
                    segment.first_row = int(block.row_numbers[0])
            if prefix and not prefix.is_full and not block.is_unfinished:
                prefix.add(block)
                if len(prefix.signature) > segment.signature_length:
                    segment.set_signature(prefix.signature)
            # A replay also repeats the rows that were skipped after the last one that was counted.
            yield block.from_row(counted_stop)

    def _latest_segment(self) -> InputRecord | None:
        return next((record for record in reversed(self.records) if record.is_piped), None)

    def _last_in_chain(self, segment: InputRecord) -> InputRecord:
        return next(record for record in reversed(self.records) if record.base == segment.base)


def read_in_order(source: Source) -> Source:
    """Return a source, kept in this process and on this thread as reading it updates records."""
    source.portable = False
    source.reads_ahead = False
    return source


def without_rows(block: Block) -> Block:
    """Return an empty block like this one, which does not report the skipped rows a second time."""
    return block.slice(0, 0)._replace(skipped_count=0, bad_records=(), is_unfinished=False)
