"""Read the blocks of an iterator, or of a function that returns a new iterator for each pass."""

import os
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress

import numpy as np

from streamsvd.matrices.common.source import Source
from streamsvd.matrices.objects import protocols
from streamsvd.matrices.objects.batches import BatchSource, has_rows
from streamsvd.matrices.objects.columns import BatchReader, NamedRows
from streamsvd.runtime.errors import InputError, TooFewRows

FUNCTION_REMEDY = "Pass a function that returns a new iterator each time that it is called."


class _BlockSource(BatchSource):
    """Blocks from the caller's own code. A block may itself be a file or a lazy array."""

    _may_reuse_buffer = True

    def __init__(self, reader: BatchReader, open_lazy_block: Callable[[object], Source]) -> None:
        self._open_lazy_block = open_lazy_block
        super().__init__(reader)

    @abstractmethod
    def _blocks(self) -> Iterable[object]:
        """Return the caller's blocks for one pass."""

    def _batches(self) -> Iterator[object]:
        for block in filter(has_rows, self._blocks()):
            if isinstance(block, np.ndarray | list) or not self._is_lazy(block):
                yield block
                continue
            with suppress(TooFewRows):
                source = self._open_lazy_block(block)
                if source.row_weights is not None:
                    raise InputError(f"{source.name} has weights, so it must be read by itself.")
                yield from (NamedRows(part.rows, source.column_names) for part in source.blocks())

    def _is_lazy(self, block: object) -> bool:
        # The strings of an iterator are more likely the lines of a file than paths.
        return protocols.is_lazy_matrix(block) or isinstance(block, os.PathLike)


class IteratorSource(_BlockSource):
    """An iterator of blocks or of single rows, which allows one pass."""

    _no_rows_remedy = f"An iterator can be read only once. {FUNCTION_REMEDY}"
    _changed_remedy = _no_rows_remedy

    def __init__(
        self,
        iterator: Iterator[object],
        reader: BatchReader,
        open_lazy_block: Callable[[object], Source],
    ) -> None:
        self._iterator = iterator
        super().__init__(reader, open_lazy_block)

    def _blocks(self) -> Iterator[object]:
        return self._iterator


class FunctionSource(_BlockSource):
    """A function that is called once for each pass, and returns an iterator of blocks."""

    _no_rows_remedy = "Each call must return a new iterator of some rows."
    _changed_remedy = (
        "Each call must return a new iterator of the same rows, and with weights in the same order."
    )

    def __init__(
        self,
        function: Callable[[], Iterable[object]],
        reader: BatchReader,
        open_lazy_block: Callable[[object], Source],
    ) -> None:
        self._function = function
        self._last_blocks: object = None
        super().__init__(reader, open_lazy_block)

    def _blocks(self) -> Iterable[object]:
        blocks = self._function()
        if not isinstance(blocks, Iterable) or hasattr(blocks, "shape"):
            raise InputError(
                f"{self.name} returned {type(blocks).__name__}, and not an iterator of blocks. "
                + protocols.ACCEPTED_KINDS
            )
        if blocks is self._last_blocks and isinstance(blocks, Iterator):
            raise InputError(
                f"{self.name} returned the same iterator twice. {self._changed_remedy}"
            )
        self._last_blocks = blocks
        return blocks


class CollectionSource(FunctionSource):
    """A list of blocks, paths or URLs, or any other object that can be iterated repeatedly."""

    _no_rows_remedy = BatchSource._no_rows_remedy
    _changed_remedy = BatchSource._changed_remedy

    def _is_lazy(self, block: object) -> bool:
        return protocols.is_file(block) or super()._is_lazy(block)
