"""Read the blocks of an iterator, or of a function that returns a new iterator for each pass."""

from collections.abc import Callable, Iterable, Iterator

from streamsvd.matrices.objects.batches import BatchSource
from streamsvd.matrices.objects.columns import BatchReader
from streamsvd.matrices.objects.protocols import ACCEPTED_KINDS
from streamsvd.runtime.errors import InputError

FUNCTION_REMEDY = "Pass a function that returns a new iterator each time that it is called."


class IteratorSource(BatchSource):
    """An iterator of blocks or of single rows, which allows one pass."""

    _no_rows_remedy = f"An iterator can be read only once. {FUNCTION_REMEDY}"
    _changed_remedy = _no_rows_remedy

    def __init__(self, iterator: Iterator[object], reader: BatchReader) -> None:
        self._iterator = iterator
        super().__init__(reader)

    def _batches(self) -> Iterator[object]:
        return self._iterator


class FunctionSource(BatchSource):
    """A function that is called once for each pass, and returns an iterator of blocks."""

    _changed_remedy = (
        "Each call must return a new iterator of the same rows, and with weights in the same order."
    )

    def __init__(self, function: Callable[[], Iterable[object]], reader: BatchReader) -> None:
        self._function = function
        super().__init__(reader)

    def _batches(self) -> Iterable[object]:
        blocks = self._function()
        if not isinstance(blocks, Iterable) or hasattr(blocks, "shape"):
            raise InputError(
                f"{self.name} returned {type(blocks).__name__}, and not an iterator of blocks. "
                + ACCEPTED_KINDS
            )
        return blocks
