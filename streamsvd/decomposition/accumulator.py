"""What the stream core feeds: the operations that a Gram matrix, a sketch and each pool offer."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple, Self

from streamsvd.decomposition.batch import Batch
from streamsvd.decomposition.moments import Junction
from streamsvd.linalg.rows import Rows
from streamsvd.runtime.files.archive import Arrays, arrays_of, from_arrays


class PreparedBlock(NamedTuple):
    """Rows that have been checked, decayed and measured. The caller may reuse their memory."""

    batch: Batch  # float64 rows in their own units, with weights that include the decay
    standardised: Rows  # as `moments.measured` returns them
    junction: Junction


class BlockPlan(NamedTuple):
    """How an accumulator is best fed. Sizes are in stored values."""

    block_values: int
    buffer_values: int  # Small updates are gathered up to this size.
    needs_moments: bool = True  # If not, it must raise `OutOfRange` on a bad value by itself.
    # An empty one, from which threads may sum blocks apart. It must be the stream's only one.
    thread_seed: "Accumulator | None" = None


@dataclass(frozen=True)
class Accumulator(ABC):
    """An immutable summary of weighted rows, which knows nothing of half-lives or files."""

    @property
    @abstractmethod
    def plan(self) -> BlockPlan: ...

    @property
    def held(self) -> tuple[Batch, ...]:
        """The input rows that it has in memory."""
        return ()

    @abstractmethod
    def added(self, block: PreparedBlock) -> Self:
        """Return the summary with a block of rows added."""

    @abstractmethod
    def merged(self, other: Self, junction: Junction) -> Self:
        """Return the summary of these rows and those of `other`."""

    @abstractmethod
    def decayed(self, decay: float) -> Self:
        """Return the summary with every row's weight multiplied by `decay`."""

    def pruned(self) -> Self:
        """Return the summary without the rows that it will never need."""
        return self

    def to_arrays(self) -> Arrays:
        """Return what a state file holds of it: by default, its fields."""
        return arrays_of(self)

    def restored(self, arrays: Arrays) -> Self:
        """Return the summary with these settings, and the content of a state file."""
        return from_arrays(type(self), arrays)
