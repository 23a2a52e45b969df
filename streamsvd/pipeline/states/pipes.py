"""Exactly-once counting of a pipe's rows, although a pipe cannot be read twice.

The rows that one run reads from a pipe are a *segment*, which has a record of its own. A new
segment continues the row numbers of the previous one, and shares its id base, so segments form a
*chain*. If a producer restarts and sends old rows again (a *replay*), each segment is recognised by
its prefix signature, checked against its fingerprint, and skipped.
"""

import logging
import math
import time
from collections import deque
from collections.abc import Generator, Iterator
from dataclasses import dataclass, field
from itertools import chain

import numpy as np

from streamsvd.linalg.summary import Block
from streamsvd.pipeline.passes import RowRange
from streamsvd.pipeline.states.fingerprints import (
    DIGITS_PER_HASH,
    MAX_PREFIX_VALUES,
    SUFFIX_ROWS,
    Fingerprint,
    PrefixHasher,
    distinct_hashes,
    mostly_overlap,
    row_hashes,
)
from streamsvd.pipeline.states.inputs import (
    MIN_OVERLAP_ROWS,
    RECENT_INPUTS,
    InputRecord,
    changed_rows_error,
    unused_id_base,
)
from streamsvd.runtime.files.pipe import defer_errors, raise_deferred

log = logging.getLogger(__name__)

# A slow pipe is identified by the rows that arrive within this time of its first one.
PREFIX_WAIT_SECONDS = 1.0
# A prefix with this many distinct rows cannot resemble another by chance.
UNMISTAKABLE_ROWS = 32


class _Lookahead:
    """An iterator over a pipe's blocks that lets the caller put blocks back.

    An error from the pipe only ends the iteration, and `remaining` raises it later. The rows that
    arrived before the error are therefore still counted.
    """

    def __init__(self, blocks: Iterator[Block]) -> None:
        self._errors: list[Exception] = []
        self._unread = defer_errors(blocks, self._errors)
        self._put_back = deque[Block]()

    def __iter__(self) -> "_Lookahead":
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
class UncountedInPipe(RowRange):
    """The rows of a pipe that a state has not counted. Reading them updates `records`.

    While it looks ahead or skips rows it yields empty blocks, so that the pass can still write
    checkpoints and show progress. That is why most of its methods are generators, whose results
    `yield from` returns.
    """

    records: list[InputRecord] = field(default_factory=list)

    def blocks(self) -> Iterator[Block]:
        """Skip each recorded segment that the pipe replays, and then yield its new rows."""
        pipe = _Lookahead(self.source.blocks())
        previous: InputRecord | None = None  # the segment that was skipped last
        rows_skipped = 0
        while True:
            prefix, first_block = yield from self._peek_prefix(pipe)
            if first_block is None:
                yield from pipe.remaining()
                return
            if previous is None:
                self._drop_resent_line(first_block)

            first_number = int(first_block.row_numbers[0])
            segment = self._find_replayed_segment(prefix.signature, previous)
            if segment is None:
                leading_gap = first_number if previous is None else 0
                segment = yield from self._start_segment(prefix, previous, leading_gap)
                shift = segment.first_row - first_number
                yield from self._append_to_segment(segment, shift, pipe, PrefixHasher())
                return

            shift = segment.first_row - first_number
            replayed_prefix = PrefixHasher()
            is_complete = yield from self._skip_segment(segment, shift, pipe, replayed_prefix)
            if not is_complete:
                yield from map(_without_rows, pipe.remaining())
                log.warning("Warning: %s ended among rows that the state has.", self.source.name)
                return

            rows_skipped += segment.counted.rows
            is_last = self._last_in_chain(segment) is segment
            if previous is None or is_last:
                total = f"{rows_skipped:,} rows" + ("" if previous is None else " in all")
                log.info("%s: skipped %s that the state already has.", self.source.name, total)
            if is_last:
                yield from self._append_to_segment(segment, shift, pipe, replayed_prefix)
                return
            previous = segment

    def _peek_prefix(
        self, pipe: _Lookahead
    ) -> Generator[Block, None, tuple[PrefixHasher, Block | None]]:
        """Return the hashed prefix and the first block of the next rows, and consume none.

        The block is None if the pipe has no more rows. A slow pipe gets `PREFIX_WAIT_SECONDS`, and
        longer for as long as its rows could be the start of a recorded input.
        """
        peeked: list[Block] = []
        prefix = PrefixHasher()
        values_read = 0
        deadline = math.inf
        for block in pipe:
            if len(block.row_numbers) or block.skipped_count:
                peeked.append(block)
            if not block.is_unfinished:
                prefix.add(block)
            values_read += block.rows.size + len(block.row_numbers)
            if prefix.signature:
                deadline = min(deadline, time.monotonic() + PREFIX_WAIT_SECONDS)
            is_late = time.monotonic() > deadline
            is_timed_out = is_late and not self._may_become_replay(prefix.signature)
            if prefix.is_full or is_timed_out or values_read > MAX_PREFIX_VALUES:
                break
            yield _without_rows(block)
        pipe.put_back(peeked)
        return prefix, next((block for block in peeked if len(block.row_numbers)), None)

    def _may_become_replay(self, signature: str) -> bool:
        """Return whether a recorded input has a longer signature that starts with this one."""
        return any(
            record.signature_length > len(signature) and record.matches_signature(signature)
            for record in self.records
        )

    def _drop_resent_line(self, first_block: Block) -> None:
        """Forget the previous run's unfinished last line if this pipe starts by resending it."""
        latest = self._latest_segment()
        if latest and latest.unfinished and latest.unfinished.is_resent_in(first_block):
            latest.unfinished = None

    def _find_replayed_segment(
        self, signature: str, previous: InputRecord | None
    ) -> InputRecord | None:
        """Return the recorded segment that starts with this signature, or None for new rows.

        After the segment `previous` has been replayed, only the next in its chain can follow. Raise
        if the rows look like an edited version of a segment.
        """
        if previous is None:
            candidates = self._possible_replay_starts()
        else:
            later = self.records[self.records.index(previous) + 1 :]
            successor = next(record for record in later if record.base == previous.base)
            if not successor.counted.rows:  # It had only an unfinished line, so has no signature.
                return successor
            candidates = [successor]

        matches = [record for record in candidates if record.matches_signature(signature)]
        if matches:
            return max(matches, key=lambda record: min(record.signature_length, len(signature)))

        # Rows that often repeat can overlap by chance, so 8 in 9 of them must be distinct.
        entries = len(signature) // DIGITS_PER_HASH
        min_distinct = max(UNMISTAKABLE_ROWS, entries * 8 / 9)
        ours = distinct_hashes(signature)
        for record in candidates:
            theirs = distinct_hashes(record.opening)
            if min(len(ours), len(theirs)) >= min_distinct and mostly_overlap(ours, theirs):
                raise changed_rows_error(self.source.name, record)
        return None

    def _possible_replay_starts(self) -> list[InputRecord]:
        """Return the records with which a replay may start.

        A segment in the middle of a chain is left out if it has few distinct rows, since new rows
        could match it by chance.
        """
        with_rows = [record for record in self.records if record.counted.rows]
        first_by_base = {record.base: record for record in reversed(with_rows)}
        last_by_base = {record.base: record for record in with_rows}
        chain_ends = {*first_by_base.values(), *last_by_base.values()}
        return [record for record in with_rows if record in chain_ends or record.is_distinctive]

    def _start_segment(
        self, prefix: PrefixHasher, previous: InputRecord | None, leading_gap: int
    ) -> Generator[Block, None, InputRecord]:
        """Record and return a new segment.

        It continues the chain of `previous`, or else that of the latest segment. `leading_gap` is
        the number of rows that the reader skipped before its first, which use up row numbers too.
        """
        previous = previous or self._latest_segment()
        base = unused_id_base(prefix.id_base, self.records)
        segment = InputRecord(self.source.name, None, prefix.signature, base)
        if previous is not None:
            last = self._last_in_chain(previous)
            yield from self._finalise_last_line(last)
            segment.name = last.name
            segment.base = last.base
            segment.first_row = segment.counted.stop_row = last.counted.stop_row
        segment.first_row += leading_gap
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

    def _skip_segment(
        self, segment: InputRecord, shift: int, pipe: _Lookahead, prefix: PrefixHasher
    ) -> Generator[Block, None, bool]:
        """Consume a segment's rows, and return whether they all came. Raise if any differ.

        `shift` turns the pipe's row numbers into the segment's. The rows are added to `prefix`.
        """
        fingerprint = Fingerprint()
        while fingerprint.rows < segment.counted.rows:
            block = next(pipe, None)
            if block is None or block.is_unfinished:
                if not fingerprint.may_be_prefix_of(segment.counted):
                    raise changed_rows_error(self.source.name, segment)
                return False
            remaining = segment.counted.rows - fingerprint.rows
            replayed = block.slice(0, remaining)
            fingerprint.add(replayed._replace(row_numbers=replayed.row_numbers + shift))
            prefix.add(replayed)
            if len(block.row_numbers) > remaining:
                pipe.put_back([block.slice(remaining)])
            yield _without_rows(block)
        if not fingerprint.same_as(segment.counted):
            raise changed_rows_error(self.source.name, segment)
        return True

    def _append_to_segment(
        self, segment: InputRecord, shift: int, pipe: _Lookahead, prefix: PrefixHasher
    ) -> Iterator[Block]:
        """Yield the rest of the pipe as new rows of `segment`, and keep its record up to date.

        `shift` turns the pipe's row numbers into the segment's. `prefix` covers the segment's rows
        before these. It goes on growing, since a slow pipe's signature is short at first.
        """
        for block in self._watch_for_overlap(pipe.remaining(), segment):
            if not block.is_unfinished and not prefix.is_full:
                prefix.add(block)
                if len(prefix.signature) > segment.signature_length:
                    segment.set_signature(prefix.signature)
            yield block._replace(row_numbers=block.row_numbers + shift, id_offset=segment.base)
            if block.stop_row and not block.is_unfinished:  # Skipped rows use up row numbers too.
                segment.counted.stop_row = max(segment.counted.stop_row, block.stop_row + shift)

    def _watch_for_overlap(self, blocks: Iterator[Block], segment: InputRecord) -> Iterator[Block]:
        """Yield the blocks of `segment`, and warn once if they hold another input's last rows.

        That happens when a producer resumes from too early a row.
        """
        others = [record for record in self.records[-RECENT_INPUTS:] if record is not segment]
        suffixes = [record.counted.closing for record in others if record.counted.closing]
        carried: list[int] = []  # the last hashes of earlier blocks, where a match may begin
        for block in blocks:
            if suffixes and len(block.row_numbers):
                hashes = np.append(np.array(carried, np.uint64), row_hashes(block))
                if any(_contains_suffix(hashes, len(carried), suffix) for suffix in suffixes):
                    suffixes = []
                    log.warning(
                        "Warning: %s repeats the last rows that the state had counted, so the rows "
                        "that they share are counted twice. Start another state file. To resume, "
                        "send the whole stream, or only the rows after those that `streamsvd info` "
                        "reports.",
                        self.source.name,
                    )
                carried = hashes[-SUFFIX_ROWS:].tolist()
            yield block

    def _latest_segment(self) -> InputRecord | None:
        return next((record for record in reversed(self.records) if record.is_piped), None)

    def _last_in_chain(self, segment: InputRecord) -> InputRecord:
        return next(record for record in reversed(self.records) if record.base == segment.base)


def _without_rows(block: Block) -> Block:
    """Return an empty block like this one, which does not report the skipped rows a second time."""
    return block.slice(0, 0)._replace(skipped_count=0, is_unfinished=False)


def _contains_suffix(hashes: np.ndarray, min_index: int, suffix: list[int]) -> bool:
    """Return whether `suffix` occurs in `hashes`, and ends at `min_index` or later.

    The match may be cut off by the start of `hashes`. It counts only if it has enough distinct
    rows to be no coincidence.
    """
    ends = np.flatnonzero(hashes[min_index:] == np.uint64(suffix[-1]))[:SUFFIX_ROWS] + min_index
    for stop in ends + 1:
        window = hashes[max(0, stop - len(suffix)) : stop].tolist()
        min_distinct = max(MIN_OVERLAP_ROWS, 0.75 * len(window))
        if window == suffix[-len(window) :] and len(set(window)) >= min_distinct:
            return True
    return False
