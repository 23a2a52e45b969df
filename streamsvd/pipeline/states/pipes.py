"""Exactly-once counting of a pipe's rows, although a pipe cannot be read twice.

If a producer restarts and sends old rows again (a *replay*), each segment (see `segments.py`) is
recognised by its prefix signature, checked against its fingerprint, and skipped.
"""

import logging
from collections.abc import Generator, Iterator
from dataclasses import dataclass

import numpy as np

from streamsvd.linalg.summary import Block
from streamsvd.pipeline.states.fingerprints import (
    DIGITS_PER_HASH,
    SUFFIX_ROWS,
    Fingerprint,
    PrefixHasher,
    distinct_hashes,
    mostly_overlap,
    row_hashes,
)
from streamsvd.pipeline.states.inputs import (
    APPEND_HINT,
    MIN_OVERLAP_ROWS,
    RECENT_INPUTS,
    InputRecord,
    changed_rows_error,
)
from streamsvd.pipeline.states.segments import Lookahead, SegmentRange, without_rows

log = logging.getLogger(__name__)

# A prefix with this many distinct rows cannot resemble another by chance.
UNMISTAKABLE_ROWS = 32


@dataclass(frozen=True)
class UncountedInPipe(SegmentRange):
    """The rows of a pipe that a state has not counted, as far as their values show."""

    def blocks(self) -> Iterator[Block]:
        """Skip each recorded segment that the pipe replays, and then yield its new rows."""
        pipe = Lookahead(self.source.blocks())
        previous: InputRecord | None = None  # the segment that was skipped last
        shift = 0  # from the pipe's row numbers to those of the segments
        rows_skipped = 0
        while True:
            prefix, peeked = yield from self._peek_prefix(pipe)
            first_numbers = [
                int(block.row_numbers[0]) for block in peeked if len(block.row_numbers)
            ]
            has_new_bad_records = previous is None and any(block.bad_records for block in peeked)
            if not (first_numbers or has_new_bad_records):
                # With no row to go by, skipped rows may be old or new, so they take no numbers.
                rest = pipe.remaining() if previous is None else map(without_rows, pipe.remaining())
                yield from (block._replace(stop_row=0) for block in rest)
                return
            if not first_numbers and self._may_start_a_replay(peeked[-1].numbers_used.stop):
                yield from self._end_among_old_rows(pipe)
                return
            if previous is None:
                self._drop_resent_line(peeked)

            segment = self._find_replayed_segment(prefix.signature, previous)
            if segment is None:
                segment = yield from self._start_segment(prefix, previous or self._latest_segment())
                shift = segment.first_row - (0 if previous is None else first_numbers[0])
                yield from self._append_new_rows(segment, shift, pipe, PrefixHasher())
                return

            if segment.counted.rows:
                shift = segment.first_row - first_numbers[0]
            replayed_prefix = PrefixHasher()
            is_complete = yield from self._skip_segment(segment, shift, pipe, replayed_prefix)
            if not is_complete:
                yield from self._end_among_old_rows(pipe)
                return

            rows_skipped += segment.counted.rows
            is_last = self._last_in_chain(segment) is segment
            if previous is None or is_last:
                total = f"{rows_skipped:,} rows" + ("" if previous is None else " in all")
                log.info(
                    "%s: skipped %s that the state already has. %s",
                    self.source.name,
                    total,
                    APPEND_HINT,
                )
            if is_last:
                yield from self._append_new_rows(segment, shift, pipe, replayed_prefix)
                return
            previous = segment

    def _may_start_a_replay(self, skipped_count: int) -> bool:
        """Return whether the stream began with at least this many skipped rows."""
        first = next((record for record in self.records if record.is_piped), None)
        return first is not None and not first.jump and skipped_count <= first.first_row

    def _end_among_old_rows(self, pipe: Lookahead) -> Iterator[Block]:
        yield from map(without_rows, pipe.remaining())
        log.warning(
            "Warning: %s ended among rows that the state has. %s", self.source.name, APPEND_HINT
        )

    def _needs_more_rows(self, signature: str) -> bool:
        """Return whether a recorded input has a longer signature that starts with this one."""
        return any(
            record.signature_length > len(signature) and record.matches_signature(signature)
            for record in self.records
        )

    def _drop_resent_line(self, first_blocks: list[Block]) -> None:
        """Forget the previous run's unfinished last line if this pipe starts by resending it."""
        latest = self._latest_segment()
        first = next(block for block in first_blocks if len(block.row_numbers) or block.bad_records)
        if latest and latest.unfinished and latest.unfinished.is_resent_in(first):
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

    def _skip_segment(
        self, segment: InputRecord, shift: int, pipe: Lookahead, prefix: PrefixHasher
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
            if len(block.row_numbers) >= remaining:
                pipe.put_back([block.from_row(int(block.row_numbers[remaining - 1]) + 1)])
            yield without_rows(block)
        if not fingerprint.same_as(segment.counted):
            raise changed_rows_error(self.source.name, segment)
        return True

    def _append_new_rows(
        self, segment: InputRecord, shift: int, pipe: Lookahead, prefix: PrefixHasher
    ) -> Iterator[Block]:
        """Yield the rest of the pipe, as `_append_to_segment` does, and watch it for an overlap."""
        blocks = self._watch_for_overlap(pipe.remaining(), segment)
        return self._append_to_segment(segment, shift, blocks, prefix)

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
                        "reports, or say with --from-row where they start.",
                        self.source.name,
                    )
                carried = hashes[-SUFFIX_ROWS:].tolist()
            yield block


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
