"""What a pass is made of: blocks of rows go into a summary, and summaries add up."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, Self, TypeVar

import numpy as np

from streamsvd.linalg.rows import Rows, span_of


class Block(NamedTuple):
    """Rows with their 0-based numbers in the input. A skipped row keeps its number to itself."""

    numbers: np.ndarray
    rows: Rows  # a float64 array, or canonical CSR
    skipped: int = 0
    weights: np.ndarray | None = None
    unfinished: bool = False  # It is a last line with no line ending, which may yet grow.
    base: int = 0  # sets its input's ids apart from those of the others in a pass
    as_read: Rows | None = None  # the rows before they were reweighed
    labels: Any = None  # an Arrow table with each row's `Source.label_names`, if there are any
    stop: int = 0  # of a table: the number after its last row, whether that was skipped or not
    text: bytes = b""  # of a pipe: what was read, from its first row on
    is_truncated: bool = False  # whether an unfinished line shows that it was cut short
    unknown: Rows | None = None  # with `ReadOptions.unknown_words`: CSR counts of those words

    @property
    def ids(self) -> np.ndarray:
        return self.numbers + self.base

    def reweighed(self, rows: Rows) -> "Block":
        return self._replace(rows=rows, as_read=self.rows)

    def part(self, start: int, stop: int | None = None) -> "Block":
        if start == 0 and (stop is None or stop >= len(self.numbers)):
            return self
        return self._replace(
            numbers=self.numbers[start:stop],
            rows=span_of(self.rows, start, stop),
            skipped=0,
            text=b"",
            stop=self.stop if stop is None else 0,
            as_read=None,
            unknown=None if self.unknown is None else span_of(self.unknown, start, stop),
            labels=None if self.labels is None else self.labels[start:stop],
            weights=None if self.weights is None else self.weights[start:stop],
        )


class Summary(Protocol):
    def add(self, block: Block) -> None:
        """Take in rows, whose ids are distinct over the whole pass."""

    def merge(self, other: Self) -> None:
        """Take in a summary of other rows."""

    def compact(self) -> None:
        """Let go of what a merge will not need. A worker calls this before it sends its summary."""


SummaryType = TypeVar("SummaryType", bound=Summary)


class Extent(NamedTuple):
    rows: int
    values: int  # the number that are stored
    is_sparse: bool
    dtype: np.dtype[np.generic]  # in which they come
    in_memory: bool = False


class Pass(Protocol):
    """Rows that can be read again. A call reads them all into the summary that `empty` makes."""

    def __call__(self, empty: Callable[[], SummaryType]) -> SummaryType: ...

    def held(self) -> list[Block] | None:
        """All the rows in memory, or None if they may not be held."""

    @property
    def extent(self) -> Extent | None:
        """The size of the rows, if it is known before they are read and they may be held."""
