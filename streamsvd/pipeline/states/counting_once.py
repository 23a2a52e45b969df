"""Exactly-once counting: decide which rows of each input a state has not counted yet.

If an input begins with all the rows that were counted from an earlier one, rows have been appended
to it, and only those are counted. An edited or shortened version of an earlier input is an error.
Every other input is all new rows.

A file can be read twice, so it is compared in full before any row is counted, and two different
files with a long common prefix are both accepted. A pipe cannot be read twice, so `pipes.py`
compares it as it is read.
"""

import logging
from collections.abc import Iterator, Sequence

from streamsvd.linalg.summary import Block
from streamsvd.matrices.common.source import Source
from streamsvd.pipeline.passes import RowRange
from streamsvd.pipeline.states.fingerprints import (
    MAX_PREFIX_VALUES,
    Fingerprint,
    PrefixHasher,
    distinct_hashes,
    mostly_overlap,
    signatures_agree,
)
from streamsvd.pipeline.states.inputs import (
    APPEND_HINT,
    MIN_OVERLAP_ROWS,
    InputRecord,
    changed_rows_error,
    repeated_rows_error,
    unused_id_base,
)
from streamsvd.pipeline.states.pipes import UncountedInPipe
from streamsvd.pipeline.states.segments import read_in_order
from streamsvd.runtime.errors import InputError

log = logging.getLogger(__name__)

# With fewer sampled hashes than this, two inputs' overlap is too uncertain for a warning.
MIN_HASHES_TO_WARN = 9


def uncounted_ranges(sources: Sequence[Source], records: list[InputRecord]) -> list[RowRange]:
    """Return the range of each source's rows that `records` does not cover.

    A record is appended to `records` for each new source: now for a file, and for a pipe once its
    range is read.
    """
    pipe_records = [record for record in records if record.is_piped]

    def is_read_as_pipe(source: Source) -> bool:
        """Return whether the source is a pipe, or a file whose rows first came through one."""
        if source.piped:
            return True
        if not pipe_records:
            return False
        signature = read_prefix(source).signature
        return any(record.matches_signature(signature) for record in pipe_records)

    pipes = [source for source in sources if is_read_as_pipe(source)]
    file_ranges = uncounted_in_files([source for source in sources if source not in pipes], records)
    return [
        UncountedInPipe(read_in_order(source), records=records)
        if source in pipes
        else next(file_ranges)
        for source in sources
    ]


def uncounted_in_files(sources: Sequence[Source], records: list[InputRecord]) -> Iterator[RowRange]:
    """Yield the uncounted range of each file, and append a record to `records` for each new one."""
    earlier_records = list(records)
    matched: list[tuple[Source, InputRecord]] = []  # this run's files so far
    for source in sources:
        prefix = read_prefix(source)
        path = str(source.location)
        for other, other_record in matched:
            starts_alike = signatures_agree(other_record.opening, prefix.signature)
            # URLs that differ only in their queries are recorded alike, but may be different files.
            is_same = other.location == source.location
            if is_same or (starts_alike and _one_is_prefix(other, source)):
                raise repeated_rows_error(other.name, source.name)

        taken = [record for _, record in matched]
        available = [record for record in earlier_records if record not in taken]
        record = _find_continued_record(source, prefix.signature, available)
        if record is None:
            _check_rows_are_new(source, prefix.signature, earlier_records)
            record = InputRecord(source.name, path, "", unused_id_base(prefix.id_base, records))
            records.append(record)
        record.name = source.name
        record.path = path
        record.set_signature(prefix.signature)
        matched.append((source, record))
        yield RowRange(source, record.base, record.counted.stop_row)


def read_prefix(source: Source) -> PrefixHasher:
    """Hash as many of a file's first rows as its prefix signature needs."""
    prefix = PrefixHasher()
    values_read = 0
    for block in source.blocks():
        may_change = block.is_unfinished and source.options.growing
        if not may_change:
            prefix.add(block)
        values_read += block.rows.size + len(block.row_numbers)
        if prefix.is_full or values_read > MAX_PREFIX_VALUES:
            break
    return prefix


def _fingerprint_first_rows(source: Source, count: int | None) -> tuple[Fingerprint, Block | None]:
    """Return the fingerprint of the first `count` rows, or of all, and any block after them."""
    fingerprint = Fingerprint()
    for block in source.blocks():
        remaining = len(block.row_numbers) if count is None else count - fingerprint.rows
        fingerprint.add(block.slice(0, remaining))
        if len(block.row_numbers) > remaining:
            return fingerprint, block.slice(remaining)
    return fingerprint, None


def _one_is_prefix(first: Source, second: Source) -> bool:
    """Return whether two files have the same rows, or one is a prefix of the other."""
    of_first, _ = _fingerprint_first_rows(first, None)
    of_second, _ = _fingerprint_first_rows(second, of_first.rows)
    if of_second.rows != of_first.rows:
        of_first, _ = _fingerprint_first_rows(first, of_second.rows)
    return of_second.same_as(of_first)


def _find_continued_record(
    source: Source, signature: str, records: Sequence[InputRecord]
) -> InputRecord | None:
    """Return the longest recorded input that the file begins with, or None if there is none.

    That record's fingerprint is refreshed from the file, which restores it if it was abridged.
    """
    path = str(source.location)
    for record in sorted(records, key=lambda record: -record.counted.rows):
        # A file that had only an unfinished line has no signature, and is recognised by its path.
        had_no_rows = not record.counted.rows and record.path == path
        if not (had_no_rows or record.matches_signature(signature)):
            continue
        fingerprint, next_block = _fingerprint_first_rows(source, record.counted.rows)
        if not fingerprint.same_as(record.counted):
            continue
        line = record.unfinished
        is_completed = line and next_block is not None and line.may_be_completed_by(next_block)
        if line and not is_completed and not _is_bad_record(source, line.number):
            continue

        skipped = f"{fingerprint.rows:,}"
        log.info(
            "%s: skipped %s rows that the state already has. %s", source.name, skipped, APPEND_HINT
        )
        if next_block is not None:
            others = [other for other in records if other is not record]
            _check_not_counted_from_pipe(source, next_block, others)
        # The rows that were skipped after the last good one stay skipped, unless they are good now.
        fingerprint.stop_row = max(fingerprint.stop_row, record.counted.stop_row)
        if next_block is not None:
            fingerprint.stop_row = min(fingerprint.stop_row, int(next_block.row_numbers[0]))
        record.counted = fingerprint
        return record
    return None


def _is_bad_record(source: Source, row: int) -> bool:
    """Return whether the record with this row number is skipped as bad."""
    if not source.options.skip_bad_rows:
        return False
    return any(bad.row == row for block in source.blocks() for bad in block.bad_records)


def _check_not_counted_from_pipe(
    source: Source, appended: Block, records: list[InputRecord]
) -> None:
    """Raise if the rows appended to a file have already been counted from a pipe."""
    signature = PrefixHasher.of(appended).signature
    if len(distinct_hashes(signature)) < MIN_OVERLAP_ROWS:
        return
    for record in records:
        if record.is_piped and record.is_distinctive and record.matches_signature(signature):
            raise InputError(
                f"{source.name} has gained rows that the state has counted from {record.name}. "
                "Send its further rows through the pipe too, or start another state file."
            )


def _check_rows_are_new(source: Source, signature: str, records: Sequence[InputRecord]) -> None:
    """Raise if a file is an edited or shortened version of a recorded input.

    A file that shares most of its rows with an input at another path gets only a warning.
    """
    path = str(source.location)
    first_hashes = distinct_hashes(signature)
    for record in records:
        same_path = record.path == path
        same_start = record.matches_signature(signature)
        similar_start = mostly_overlap(distinct_hashes(record.opening), first_hashes)
        is_suspect = same_start if record.abridged else (same_path or similar_start)
        if not is_suspect:
            continue

        fingerprint, _ = _fingerprint_first_rows(source, 2 * record.counted.rows)
        is_prefix = same_start and fingerprint.may_be_prefix_of(record.counted)
        if record.counted.bottom_k_hashes:
            is_similar = fingerprint.mostly_overlaps(record.counted)
        else:
            is_similar = similar_start

        if same_path and (is_prefix or is_similar):
            raise changed_rows_error(source.name, record)
        if is_prefix and fingerprint.rows < record.counted.rows:
            raise repeated_rows_error(record.name, source.name)
        if is_similar and len(fingerprint.bottom_k_hashes) >= MIN_HASHES_TO_WARN:
            log.warning(
                "Warning: %s has most of its rows in common with %s, and both are counted. If it "
                "is a corrected copy, start another state file.",
                source.name,
                record.name,
            )
