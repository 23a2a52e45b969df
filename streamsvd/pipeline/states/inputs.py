"""The record that a state keeps of each input that it has read, and its JSON form."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

import numpy as np

from streamsvd.linalg.rows import Rows, to_dense
from streamsvd.linalg.summary import Block
from streamsvd.pipeline.states.fingerprints import (
    BOTTOM_K,
    DIGITS_PER_HASH,
    Fingerprint,
    PrefixHasher,
    distinct_hashes,
    signatures_agree,
)
from streamsvd.runtime.bad_records import BlockTally
from streamsvd.runtime.errors import InputError

# A state keeps the full record of this many inputs, and abridges the older ones. An abridged input
# is still recognised if it is unchanged or has rows appended, but not if it has been edited.
RECENT_INPUTS = 8
# The size of an abridged record's bottom-k sketch.
ABRIDGED_BOTTOM_K = 8
# An abridged prefix signature has at most this many distinct hashes.
ABRIDGED_DISTINCT_HASHES = 8
# An abridged prefix signature has at most this many entries in all.
ABRIDGED_PREFIX_ROWS = 48
# An overlap of fewer distinct rows than this is treated as a coincidence.
MIN_OVERLAP_ROWS = 4
# This ends each message about rows that were judged by their values to be old.
APPEND_HINT = "If they are new rows that only look the same, add --append."


@dataclass
class LastLine:
    """The last row of an input, when its line had no line ending and so may be incomplete.

    The row is included in every result, but is kept outside the stream so that a later run can
    replace it. State files store the fields under these names.
    """

    number: int  # the row's number in its input
    columns: list[int]  # the indices of its stored values
    values: list[float]  # after any log or tf-idf weighting
    as_read: list[float]  # the values before that weighting
    weight: float | None
    length: int = 0  # of the line in bytes, if it came from a pipe
    digest: str | None = None  # of those bytes
    is_truncated: bool = False  # whether the line visibly stops in the middle of a number

    @classmethod
    def of(cls, block: Block) -> "LastLine":
        """Return the record of a block that holds a single unfinished row."""
        raw = block.rows if block.raw_rows is None else block.raw_rows
        columns = np.arange(raw.shape[1]) if isinstance(raw, np.ndarray) else raw.indices
        text = block.raw_text.strip()
        return cls(
            number=int(block.row_numbers[0]),
            columns=columns.tolist(),
            values=to_dense(block.rows)[0, columns].tolist(),
            as_read=to_dense(raw)[0, columns].tolist(),
            weight=None if block.weights is None else float(block.weights[0]),
            length=len(text),
            digest=_digest(text) if text else None,
            is_truncated=block.is_truncated,
        )

    def to_block(self, base: int, d: int, sparse: bool) -> Block:
        """Return the row as a finished block of `d` columns, for the input with this id base."""
        from scipy.sparse import csr_array

        def as_row(values: list[float]) -> Rows:
            row = csr_array((values, self.columns, [0, len(values)]), (1, d), np.float64)
            return row if sparse else row.toarray()

        return Block(
            np.array([self.number]),
            as_row(self.values),
            weights=None if self.weight is None else np.array([self.weight]),
            id_offset=base,
            raw_rows=as_row(self.as_read),
        )

    def may_be_completed_by(self, block: Block) -> bool:
        """Return whether the first row of `block` could be this line, written to its end.

        One value may disagree, since the line may have been cut in a number or in a word.
        """
        before = np.array(self.as_read)
        now = to_dense(block.rows[:1])[0, self.columns]
        # Sparse rows are word counts, which the rest of the line can raise but cannot lower.
        disagrees = now != before if isinstance(block.rows, np.ndarray) else now < before
        return int(np.sum(disagrees)) <= 1

    def is_resent_in(self, block: Block) -> bool:
        """Return whether `block`, the first of a later pipe, begins with this line."""
        if self.digest is None:
            return len(block.row_numbers) > 0 and self.may_be_completed_by(block)
        return _digest(block.raw_text.lstrip()[: self.length]) == self.digest


@dataclass(eq=False)
class InputRecord:
    """The record of one file, or of the rows that one run read from a pipe.

    State files store the fields under these names.

    Attributes
    ----------
    name : str
        What messages and outputs call the input.
    path : str or None
        The file's absolute path, or None for a pipe.
    opening : str
        The prefix signature (see `PrefixHasher`), or only its start if the record is abridged.
    base : int
        The id base: a row's id is this plus its row number.
    first_row : int
        The number of the first row. A pipe continues the numbering of the run before it.
    counted : Fingerprint
        The fingerprint of the rows that the stream has received.
    unfinished : LastLine or None
        A last row with no line ending, which the stream has not received yet.
    abridged : (int, str) or None
        The length and the digest of the whole signature, once `abridge` has shortened it.
    bad_count : int
        The number of records that `--skip-bad-rows` left out.
    jump : int
        The row numbers that `--from-row` left unused just before this record, because other inputs
        had those places in the stream.
    has_unnumbered_lines : bool
        Whether the input had lines that took no row number, but that `--from-row` would count.
    """

    name: str
    path: str | None
    opening: str
    base: int
    first_row: int = 0
    counted: Fingerprint = field(default_factory=Fingerprint)
    unfinished: LastLine | None = None
    abridged: tuple[int, str] | None = None
    bad_count: int = 0
    jump: int = 0
    has_unnumbered_lines: bool = False

    @property
    def is_piped(self) -> bool:
        return self.path is None

    @property
    def signature_length(self) -> int:
        """The number of digits in the whole prefix signature, even if it has been abridged."""
        return self.abridged[0] if self.abridged else len(self.opening)

    @property
    def is_distinctive(self) -> bool:
        """Whether the input starts with too many distinct rows for another to match by chance."""
        return len(distinct_hashes(self.opening)) >= MIN_OVERLAP_ROWS

    def matches_signature(self, signature: str) -> bool:
        """Return whether a prefix signature agrees with this input's, as far as both go."""
        if self.abridged and len(signature) >= self.signature_length:
            return _digest(signature[: self.signature_length].encode()) == self.abridged[1]
        return signatures_agree(self.opening, signature)

    def set_signature(self, signature: str) -> None:
        """Replace the prefix signature with one that is not abridged."""
        self.opening = signature
        self.abridged = None

    def abridge(self) -> None:
        """Shrink the record from about 15 kB to a few hundred bytes."""
        self.counted.truncate_sketch(ABRIDGED_BOTTOM_K)
        self.counted.closing = []
        if not self.opening or self.abridged:
            return
        hashes = np.frombuffer(bytes.fromhex(self.opening), ">u4")[:ABRIDGED_PREFIX_ROWS]
        first_indices = np.sort(np.unique(hashes, return_index=True)[1])
        entries = len(hashes)
        if len(first_indices) > ABRIDGED_DISTINCT_HASHES:
            entries = first_indices[ABRIDGED_DISTINCT_HASHES]
        self.abridged = (len(self.opening), _digest(self.opening.encode()))
        self.opening = self.opening[: DIGITS_PER_HASH * entries]

    def add(self, block: Block) -> None:
        """Record the input's next block."""
        if block.is_unfinished:
            self.unfinished = LastLine.of(block)
        else:
            self.counted.add(block)
        self._drop_superseded_line()

    def skip(self, tally: BlockTally) -> None:
        """Record a block's skipped rows, which use up their row numbers."""
        self.counted.stop_row = max(self.counted.stop_row, tally.stop_row)
        self.bad_count += len(tally.bad_records)
        self._drop_superseded_line()

    def merge(self, later: "InputRecord") -> None:
        """Add a worker's record of later rows of the same input."""
        self.counted.merge(later.counted)
        self.unfinished = later.unfinished or self.unfinished
        self._drop_superseded_line()

    def duplicates(self, other: "InputRecord") -> bool:
        """Return whether the two inputs have the same rows, or one is a prefix of the other."""
        ours, theirs = self.counted, other.counted
        same_count = ours.rows == theirs.rows
        if same_count and self.unfinished and other.unfinished:
            return ours.same_as(theirs) and self.unfinished.as_read == other.unfinished.as_read
        # Equal rows have unequal checksums if they were numbered differently, so compare suffixes.
        same_suffix = bool(ours.closing) and ours.closing == theirs.closing
        is_renumbered = same_count and same_suffix and self.first_row != other.first_row
        is_prefix = ours.may_be_prefix_of(theirs) or theirs.may_be_prefix_of(ours)
        return signatures_agree(self.opening, other.opening) and (is_prefix or is_renumbered)

    def to_json(self) -> dict[str, object]:
        """Return the record as a state file stores it. The sketch's key there is "landmarks"."""
        counted = {
            "rows": self.counted.rows,
            "stop_row": self.counted.stop_row,
            "checksum": self.counted.checksum,
            "landmarks": list(self.counted.bottom_k_hashes.items()),
            "closing": self.counted.closing,
            "most_landmarks": self.counted.max_hashes,
        }
        last_line = asdict(self.unfinished) if self.unfinished else None
        return vars(self) | {"counted": counted, "unfinished": last_line}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "InputRecord":
        """Rebuild a record from `to_json`'s output. Older files lack some of the keys."""
        fields = dict(stored["counted"])
        bottom_k_hashes = dict(fields.pop("landmarks"))
        max_hashes = fields.pop("most_landmarks", BOTTOM_K)
        counted = Fingerprint(**fields, bottom_k_hashes=bottom_k_hashes, max_hashes=max_hashes)
        last_line = LastLine(**stored["unfinished"]) if stored["unfinished"] else None
        return cls(**{**stored, "counted": counted, "unfinished": last_line})

    def _drop_superseded_line(self) -> None:
        """Forget the unfinished line once a finished row with its number has been counted."""
        if self.unfinished and self.unfinished.number < self.counted.stop_row:
            self.unfinished = None


class RowCounts(NamedTuple):
    """The totals of all the inputs of a state, over all its runs."""

    next_row: int  # the rows read or skipped, apart from a last line that should be sent again
    skipped: int  # the rows that were left out, for a missing value or as bad records
    bad: int  # the bad records among those

    @classmethod
    def of(cls, records: Sequence[InputRecord]) -> "RowCounts":
        # The runs of a pipe share an id base and continue its numbers, so the last has their total.
        stop_rows = {
            record.base: record.counted.stop_row or record.counted.rows for record in records
        }
        position = sum(stop_rows.values()) - sum(record.jump for record in records)
        skipped = position - sum(record.counted.rows for record in records)
        last_lines = sum(1 for record in records if record.unfinished)
        if line_to_resend(records) is not None:
            last_lines -= 1
        return cls(position + last_lines, skipped, sum(record.bad_count for record in records))


def line_to_resend(records: Sequence[InputRecord]) -> LastLine | None:
    """Return the unfinished line at which the latest input stopped, if that was a stream."""
    return records[-1].unfinished if records and records[-1].is_piped else None


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def unused_id_base(base: int, records: Sequence[InputRecord]) -> int:
    """Return the id base `base`, rehashed as often as needed to differ from every record's."""
    while any(record.base == base for record in records):
        base = PrefixHasher(str(base)).id_base
    return base


def locate_rows(
    ids: np.ndarray, records: Sequence[InputRecord]
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Return each id's input as an index, its row number in that input, and the inputs' names.

    The runs of one pipe share an id base, and count as one input.
    """
    names = {record.base: record.name for record in records}
    bases = np.array(list(names), np.int64)
    order = np.argsort(bases)
    input_indices = order[np.searchsorted(bases[order], ids, "right") - 1]
    return input_indices, ids - bases[input_indices], list(names.values())


def repeated_rows_error(first: str, second: str) -> InputError:
    """Return the error for an input named `second` that duplicates the one named `first`."""
    return InputError(
        f"{second} repeats the rows of {first}, so they would be counted twice. "
        "Give each row only once."
    )


def changed_rows_error(name: str, record: InputRecord) -> InputError:
    """Return the error for an input that is an edited version of one that was already counted."""
    return InputError(
        f"{name} is mostly the {record.counted.rows:,} rows that the state has counted from "
        f"{record.name}, but does not hold those same rows. A state cannot remove a row, so "
        "rows can only be appended. Start another state file, or give the input as it was. "
        "If its rows are all new, add --append. If it was counted with --from-row, give that again."
    )
