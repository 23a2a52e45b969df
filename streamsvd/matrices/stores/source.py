"""The base classes of the sources that read a store."""

import logging
import math
import platform
from abc import abstractmethod
from collections.abc import Iterator

import numpy as np

from streamsvd.linalg.summary import Block
from streamsvd.matrices.common.dense import ArraySource
from streamsvd.matrices.common.packing import Packing
from streamsvd.matrices.common.read_options import ReadOptions
from streamsvd.matrices.common.source import Source
from streamsvd.matrices.stores.tree import Array, Node, Store
from streamsvd.runtime.errors import InputError

log = logging.getLogger(__name__)


class StoredSource(Source):
    """A source whose matrix is the node `matrix` of a store.

    The store is opened again for each pass, so that the source can be pickled. A pass ends with an
    error if the matrix has changed since the source was made.
    """

    def __init__(self, store: Store, options: ReadOptions, matrix: Node) -> None:
        super().__init__(store.path, options)
        self.name = store.name
        self.array = store.relative_key(matrix.key) or None
        self._store = store
        self._key = matrix.key
        self._first_fingerprint = self.fingerprint()
        self._machine = platform.node()

    def fingerprint(self) -> str:
        return self._store.fingerprint(self._key)

    def blocks(self) -> Iterator[Block]:
        yield from super().blocks()
        # Only the last part checks, because the fingerprint of a folder visits all its files.
        # Another machine may read a copy, whose files have other times. A growing input is read
        # only once, and may change meanwhile. A store at a URL checks every read itself.
        can_compare = platform.node() == self._machine and not (self.options.growing or self.url)
        if self._is_last_part() and can_compare and self.fingerprint() != self._first_fingerprint:
            raise self._changed_error()

    @abstractmethod
    def _is_last_part(self) -> bool:
        """Return whether this is the whole source, or the last of its parts."""

    def _reopen_array(self, root: Node, shape: tuple[int, ...], row_axis: int = 0) -> Array:
        """Return the matrix in a store that was opened again. It may only have gained rows."""
        array = root.find(self._key)
        if not isinstance(array, Array) or len(array.shape) != 2:
            raise self._changed_error()
        column_axis = 1 - row_axis
        if (
            array.shape[row_axis] < shape[row_axis]
            or array.shape[column_axis] != shape[column_axis]
        ):
            raise self._changed_error()
        return array

    def _changed_error(self) -> InputError:
        return InputError(
            f"{self._store.place(self._key)} changed while it was being read. Run the command "
            "again when nothing is writing to it."
        )

    def _log_matrix(self, description: str) -> None:
        """Tell the user which matrix is read. `description` starts with its shape."""
        log.info("%s: reading %s, %s.", self.name, self.array or "its array", description)

    def _warn_of_gaps(self, array: Array) -> None:
        """Warn if part of an array is not stored, unless that part will be found missing."""
        gaps = array.gaps()
        if gaps is None or not gaps.absent:
            return
        place = self._store.place(array.key)
        if math.isnan(value := array.gap_value(place)):
            return
        log.warning(
            "Warning: %s does not store %s of its %s %s, which are read as %s. If that is wrong, "
            "it was not completely written or copied.",
            place,
            f"{gaps.absent:,}",
            f"{gaps.total:,}",
            gaps.unit,
            f"the value {value:g}" if value else "zeros",
        )


class DenseStoredSource(StoredSource, ArraySource):
    """A source in a store that is read as a dense array."""

    _packing: Packing | None = None

    def _set_packing(self, array: Array) -> None:
        """Find how `_unpack` is to decode the array's values."""
        self._packing = array.packing(self._store.place(array.key))
        if self._packing:
            self._missing_value = self._packing.describe_missing()

    def _unpack(self, values: np.ndarray) -> np.ndarray:
        """Return stored values as data, with NaN for each missing value."""
        return self._packing.unpack(values) if self._packing else values

    def _is_last_part(self) -> bool:
        return self.span.stop is None or self.span.stop >= len(self._read_starts)
