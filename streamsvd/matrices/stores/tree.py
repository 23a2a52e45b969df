"""The interface to a store and to its nodes, which `hdf5` and `zarr` implement.

A *node* is a group or an array. Its *key* is its path from the root of the store, such as
`obsm/X_pca`, and is empty for the root itself.
"""

import math
import posixpath
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager
from typing import NamedTuple

import numpy as np

from streamsvd.matrices.common.packing import Packing
from streamsvd.runtime.files.locations import Location

# The values of `dtype.kind` that an array of strings may have.
STRING_KINDS = "OSTU"


class Store(ABC):
    """The location of a store. It holds nothing open, so it can be pickled.

    Attributes
    ----------
    path : Path or Url
        The input as the user gave it.
    name : str
        What messages call it.
    start_key : str
        The key of the node that `path` points at. `--array` is relative to it.
    """

    start_key = ""

    def __init__(self, path: Location) -> None:
        self.path = path
        self.name = str(path)

    @abstractmethod
    def open(self) -> AbstractContextManager["Node"]:
        """Open the root, and report any sign of damage while it is open as an `InputError`."""

    @abstractmethod
    def fingerprint(self, key: str) -> str:
        """Return a string that changes when anything under the node `key` does."""

    @abstractmethod
    def flattening_code(self, array: "Array") -> str:
        """Return Python code that copies an array out of core, with all axes but the first joined.

        It is the remedy for an array of more than two dimensions.
        """

    def relative_key(self, key: str) -> str:
        """Return a key as `--array` takes it."""
        if key == self.start_key:
            return ""
        return posixpath.relpath(f"/{key}", f"/{self.start_key}")

    def place(self, key: str) -> str:
        """Return how a message refers to a node, as in "a.h5, images/train"."""
        relative = self.relative_key(key)
        return f"{self.name}, {relative}" if relative else self.name


class Node:
    """A group or an array, with its attributes."""

    def __init__(self, key: str, attrs: Mapping[str, object]) -> None:
        self.key = key
        self.attrs = attrs

    def strings(self, attribute: str) -> list[str]:
        """Return the items of an attribute as strings, or [] if there is no such attribute."""
        if attribute not in self.attrs:
            return []
        return [decode(item) for item in np.ravel(np.asarray(self.attrs[attribute], object))]

    def string(self, attribute: str) -> str:
        """Return an attribute as a string, or "" if there is no such attribute."""
        return " ".join(self.strings(attribute))

    def find(self, key: str) -> "Node | None":
        """Return the node at a key relative to this one, or None. This lists no group."""
        node: Node | None = self
        for name in filter(None, key.split("/")):
            node = node.child(name) if isinstance(node, Group) else None
        return node


class BrokenLink(Node):
    """A link whose `target`, in this file or in another, cannot be opened."""

    def __init__(self, key: str, target: str) -> None:
        super().__init__(key, {})
        self.target = target


class Group(Node, ABC):
    """A node that contains others by name."""

    def __init__(self, key: str, attrs: Mapping[str, object]) -> None:
        super().__init__(key, attrs)
        self._children: dict[str, Node | None] = {}

    def child(self, name: str) -> Node | None:
        """Return the node of this name, or None. It is opened once, and so keeps its last chunk."""
        if name not in self._children:
            self._children[name] = self._open_child(name, posixpath.join(self.key, name))
        return self._children[name]

    def children(self) -> Iterator[Node]:
        """Yield the nodes in this group, by name. A store at a URL may be unable to list them."""
        for name in sorted(self._child_names()):
            if (node := self.child(name)) is not None:
                yield node

    def array(self, key: str) -> "Array":
        """Return an array that must exist. `Store.open` reports its absence as damage."""
        if not isinstance(node := self.find(key), Array):
            raise ValueError(f"it has no array {posixpath.join(self.key, key)}")
        return node

    @abstractmethod
    def _open_child(self, name: str, key: str) -> Node | None:
        """Open the node of this name and give it `key`, or return None if there is none."""

    @abstractmethod
    def _child_names(self) -> list[str]:
        """Return the names of the nodes in this group."""


class Gaps(NamedTuple):
    """How much of an array is not stored, and so reads as its fill value."""

    absent: int
    total: int
    unit: str = "chunks"


class Array(Node, ABC):
    """A node that contains values. `chunks` is the shape of a chunk, or None if it has none."""

    def __init__(
        self,
        key: str,
        attrs: Mapping[str, object],
        shape: tuple[int, ...],
        dtype: np.dtype[np.generic],
        chunks: tuple[int, ...] | None,
    ) -> None:
        super().__init__(key, attrs)
        self.shape = shape
        self.dtype = dtype
        self.chunks = chunks
        self._held = np.empty(0, dtype)  # the whole chunks that `read_vector` read last
        self._held_start = 0

    @property
    def is_real(self) -> bool:
        """Whether the values are real numbers or booleans."""
        return self.dtype.kind in "biuf"

    @abstractmethod
    def read(self, *slices: slice) -> np.ndarray:
        """Return a slice of the stored values along each of the leading axes."""

    def read_vector(self, entries: slice) -> np.ndarray:
        """Return a slice of a one-dimensional array.

        Whole chunks are read and held, so that consecutive slices decompress each chunk once.
        """
        start, stop, _ = entries.indices(self.shape[0])
        if self.chunks is None or start >= stop:
            return self.read(entries)
        (chunk,) = self.chunks
        held_stop = self._held_start + len(self._held)
        if start < self._held_start or stop > held_stop:
            first, last = start // chunk * chunk, -(-stop // chunk) * chunk
            if self._held_start <= first < held_stop:
                overlap = self._held[first - self._held_start :]
                self._held = np.concatenate([overlap, self.read(slice(held_stop, last))])
            else:
                self._held = self.read(slice(first, last))
            self._held_start = first
        return self._held[start - self._held_start : stop - self._held_start].copy()

    def read_strings(self, entries: slice) -> list[str]:
        """Return a slice of a one-dimensional array of strings."""
        return [decode(item) for item in self.read_vector(entries).tolist()]

    @abstractmethod
    def dimension_names(self) -> list[str]:
        """Return the name of each dimension, or [] unless they all have one."""

    @abstractmethod
    def packing(self, name: str) -> Packing | None:
        """Return how to decode the values. `name` is what an error calls the array."""

    @abstractmethod
    def fill_value(self) -> np.ndarray:
        """Return the value that is read where nothing is stored, as an array of one item."""

    def gap_value(self, name: str) -> float:
        """Return the decoded fill value, which is NaN if missing. `name` is as in `packing`."""
        packing = self.packing(name)
        (value,) = packing.unpack(self.fill_value()) if packing else self.fill_value()
        return float(value)

    @abstractmethod
    def gaps(self) -> Gaps | None:
        """Return how much of the array is not stored, or None if that is unknown.

        Raise an `InputError` if a gap is certainly not data, and could not be told from data.
        """


def decode(item: object) -> str:
    """Return an item of an attribute or of an array as a string. Bytes are taken for UTF-8."""
    return item.decode(errors="replace") if isinstance(item, bytes) else str(item)


def format_shape(array: Array) -> str:
    """Return an array's shape with any names of its dimensions, as in "9 × 4 (time × site)"."""
    sizes = " × ".join(f"{size:,}" for size in array.shape) or "one value"
    names = array.dimension_names()
    return f"{sizes} ({' × '.join(names)})" if names else sizes


def grid_size(shape: tuple[int, ...], chunk_shape: tuple[int, ...]) -> int:
    """Return the number of chunks that cover an array."""
    return math.prod(map(math.ceil, np.divide(shape, chunk_shape)))


def join_keys(group: str, key: str) -> str:
    """Return the key of what `key` names from within a group, without any "." or ".."."""
    return posixpath.normpath(posixpath.join("/", group, key)).lstrip("/")
