"""The interface of an accumulator: a mergeable summary of the rows of a stream.

The Gram matrix, the sketch and each coreset's pool of candidate rows are accumulators. The stream
core passes them rows, so they need no code for validation, half-lives or files.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple, Self

from streamsvd.decomposition.batch import Batch
from streamsvd.decomposition.moments import MomentUpdate
from streamsvd.linalg.rows import Rows
from streamsvd.runtime.files.archive import Arrays, dataclass_from_arrays, dataclass_to_arrays


class PreparedBlock(NamedTuple):
    """A validated block of rows, with its decayed weights and its moments.

    The caller may reuse the rows' memory, so an accumulator must copy any row that it keeps.
    """

    batch: Batch  # float64 rows in the data's own units, with weights that include the decay
    standardised: Rows  # the rows minus the origin, divided by the scale, and times √weight
    moment_update: MomentUpdate  # the moments of the earlier rows, of this block, and of both


class BlockPlan(NamedTuple):
    """How the stream core should split and buffer the rows for an accumulator.

    Sizes count stored values: n·d for dense rows, and the non-zeros for sparse rows.
    """

    block_values: int  # Large updates are split into blocks of about this size.
    buffer_values: int  # Small updates are buffered up to this size.
    # Whether the accumulator needs the column moments. If not, the core only counts the rows and
    # does not check their values, so the accumulator must raise `OutOfRange` on a bad value.
    needs_moments: bool = True
    # An empty accumulator, if threads may summarise blocks separately and merge the results. It
    # must be None if the stream has any other accumulator.
    empty_for_threads: "Accumulator | None" = None


@dataclass(frozen=True)
class Accumulator(ABC):
    """An immutable summary of weighted rows. Each operation returns a new summary."""

    @property
    @abstractmethod
    def plan(self) -> BlockPlan:
        """The block and buffer sizes that suit this accumulator."""

    @property
    def batches_in_memory(self) -> tuple[Batch, ...]:
        """The input rows that this accumulator retains in memory."""
        return ()

    @abstractmethod
    def added(self, block: PreparedBlock) -> Self:
        """Return the summary with a block of rows added."""

    @abstractmethod
    def merged(self, other: Self, moment_update: MomentUpdate) -> Self:
        """Return the summary of this accumulator's rows and those of `other`.

        `moment_update` has the moments of both sets of rows, and the correction for centring them
        on their common mean.
        """

    @abstractmethod
    def decayed(self, decay: float) -> Self:
        """Return the summary with every row's weight multiplied by `decay`."""

    def pruned(self) -> Self:
        """Return the summary without the retained rows that no later result can use."""
        return self

    def to_arrays(self) -> Arrays:
        """Return the arrays to store in a state file. By default they are the dataclass fields."""
        return dataclass_to_arrays(self)

    def restored(self, arrays: Arrays) -> Self:
        """Return a summary with this one's settings, and the content that `to_arrays` stored."""
        return dataclass_from_arrays(type(self), arrays)
