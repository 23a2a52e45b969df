"""The interfaces of a pass, which is one reading of all the rows.

The rows arrive in blocks, and each block is added to a summary. Summaries are mergeable: those of
separate parts of the data combine into a summary of the whole, so workers can share a pass.
"""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple, Protocol, Self, TypeVar

import numpy as np

from streamsvd.linalg.rows import Rows, slice_rows
from streamsvd.runtime.bad_records import BadRecord, BlockTally

if TYPE_CHECKING:
    import pyarrow as pa


class Block(NamedTuple):
    """Some rows of one input, with their row numbers, weights, labels and other metadata."""

    # Each row's 0-based number in its input. A skipped row leaves a gap in the numbers.
    row_numbers: np.ndarray
    # A float64 array or canonical CSR. A matrix that a caller has in memory may keep its own form.
    rows: Rows
    # The number of rows that the reader skipped while it read this block, bad records included.
    skipped_count: int = 0
    # One weight per row, or None if every weight is 1.
    weights: np.ndarray | None = None
    # Whether the block is the input's last line and has no line ending, so it may be incomplete.
    is_unfinished: bool = False
    # Added to the row numbers to give ids that are distinct across all the inputs of a pass.
    id_offset: int = 0
    # The rows before term weighting, such as tf-idf, was applied to them.
    raw_rows: Rows | None = None
    # One row of labels for each row, in the columns `Source.label_names`, if there are any.
    labels: "pa.Table | None" = None
    # One more than the number of the last row, read or skipped. It may be 0 if none was skipped.
    stop_row: int = 0
    # For a pipe: the bytes that were read, from the block's first row on.
    raw_text: bytes = b""
    # Whether a last line with no line ending shows signs of having been cut short.
    is_truncated: bool = False
    # With `ReadOptions.unknown_words`: each row's counts of out-of-vocabulary words, as CSR.
    unknown_counts: Rows | None = None
    # With `ReadOptions.skip_bad_rows`: the records that could not be read, in order.
    bad_records: tuple[BadRecord, ...] = ()
    # Whether lines that `--from-row` would count as rows, such as comments, took no row numbers.
    has_unnumbered_lines: bool = False

    @property
    def ids(self) -> np.ndarray:
        """The ids of the rows, which are distinct across all the inputs of a pass."""
        return self.row_numbers + self.id_offset

    @property
    def numbers_used(self) -> range:
        """The row numbers that the block's rows and its skipped rows take up."""
        stop = max(self.stop_row, int(self.row_numbers[-1]) + 1 if len(self.row_numbers) else 0)
        return range(stop - len(self.row_numbers) - self.skipped_count, stop)

    def tally(self) -> BlockTally:
        """Return the counts of the block's rows, and its bad records."""
        return BlockTally(
            len(self.row_numbers),
            self.skipped_count,
            self.bad_records,
            self.numbers_used.stop,
            self.id_offset,
            self.is_unfinished,
            self.has_unnumbered_lines,
        )

    def shifted(self, shift: int) -> "Block":
        """Return the block with `shift` added to every row number."""
        return self._replace(
            row_numbers=self.row_numbers + shift,
            stop_row=self.numbers_used.stop + shift,
            bad_records=tuple(bad._replace(row=bad.row + shift) for bad in self.bad_records),
        )

    def from_row(self, first: int) -> "Block":
        """Return the block without the rows, read or skipped, whose numbers are below `first`."""
        used = self.numbers_used
        if first <= used.start:
            return self
        rest = self.slice(int(np.searchsorted(self.row_numbers, first)))
        return rest._replace(
            skipped_count=max(used.stop - first, 0) - len(rest.row_numbers),
            stop_row=used.stop,
            bad_records=tuple(bad for bad in self.bad_records if bad.row >= first),
        )

    def before_row(self, stop: int) -> "Block":
        """Return the block without the rows, read or skipped, whose numbers are `stop` or more."""
        head = self.slice(0, int(np.searchsorted(self.row_numbers, stop)))
        return head._replace(
            skipped_count=stop - self.numbers_used.start - len(head.row_numbers),
            stop_row=stop,
            bad_records=tuple(bad for bad in self.bad_records if bad.row < stop),
        )

    def without(self, is_skipped: np.ndarray, bad_records: Sequence[BadRecord] = ()) -> "Block":
        """Return the block with the masked rows skipped. `bad_records` are the bad ones."""
        kept = np.flatnonzero(~is_skipped)
        return self._replace(
            row_numbers=self.row_numbers[kept],
            rows=self.rows[kept],
            skipped_count=self.skipped_count + len(is_skipped) - len(kept),
            stop_row=self.numbers_used.stop,
            unknown_counts=None if self.unknown_counts is None else self.unknown_counts[kept],
            labels=None if self.labels is None else self.labels.take(kept),
            weights=None if self.weights is None else self.weights[kept],
            bad_records=tuple(sorted([*self.bad_records, *bad_records], key=lambda bad: bad.row)),
        )

    def with_term_weighting(self, rows: Rows) -> "Block":
        """Return a block with these term-weighted rows, which also keeps the rows as read."""
        return self._replace(rows=rows, raw_rows=self.rows)

    def slice(self, start: int, stop: int | None = None) -> "Block":
        """Return a block of `rows[start:stop]`, with their numbers, weights and labels.

        Unless the range covers the whole block, the result loses the skipped rows, the
        bytes read from a pipe, and the rows from before term weighting.
        """
        if start == 0 and (stop is None or stop >= len(self.row_numbers)):
            return self
        unknown_counts = self.unknown_counts
        if unknown_counts is not None:
            unknown_counts = slice_rows(unknown_counts, start, stop)
        return self._replace(
            row_numbers=self.row_numbers[start:stop],
            rows=slice_rows(self.rows, start, stop),
            skipped_count=0,
            bad_records=(),
            raw_text=b"",
            stop_row=0,
            raw_rows=None,
            unknown_counts=unknown_counts,
            labels=None if self.labels is None else self.labels[start:stop],
            weights=None if self.weights is None else self.weights[start:stop],
        )


class Summary(Protocol):
    """Anything that a pass accumulates, such as column sums, a Gram matrix or a coreset."""

    def add(self, block: Block) -> None:
        """Add a block of rows. Row ids are distinct over the whole pass."""

    def merge(self, other: Self) -> None:
        """Add a summary of other rows to this one."""

    def compact(self) -> None:
        """Free whatever a merge will not need. A worker calls this before it sends its summary."""


SummaryType = TypeVar("SummaryType", bound=Summary)


class Extent(NamedTuple):
    """The size and storage of a matrix, as far as they are known before it is read."""

    row_count: int
    value_count: int  # the number of stored values, which for a dense matrix includes the zeros
    is_sparse: bool
    dtype: np.dtype[np.generic]  # the type in which the values arrive
    in_memory: bool = False  # whether the matrix is in memory already


class PassReader(Protocol):
    """A reader of rows that can be read any number of times. Each call makes one pass."""

    def __call__(self, new_summary: Callable[[], SummaryType], /) -> SummaryType:
        """Read all the rows into a summary, and return it. `new_summary` makes an empty one."""

    def cached_blocks(self) -> list[Block] | None:
        """Return all the rows, cached in memory, or None if they cannot be cached."""

    @property
    def extent(self) -> Extent | None:
        """The size of the matrix, or None if that is unknown or the rows cannot be cached."""
