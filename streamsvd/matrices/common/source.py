"""What every reader offers, and the choices and checks that they share."""

import copy
import logging
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from streamsvd.linalg.summary import Block, Extent
from streamsvd.linalg.value_range import LARGEST_VALUE
from streamsvd.matrices.common.labels import KEPT, TITLES
from streamsvd.matrices.common.metadata import SourceMetadata
from streamsvd.runtime.errors import InputError
from streamsvd.runtime.files.reading import STDIN

log = logging.getLogger(__name__)

BLOCK_VALUES = 1 << 19
MISSING_REMEDY = "Fill it in, add --skip-missing to leave such rows out, or choose other --columns."
EMPTY_REMEDY = "If the column has no value at all, add --skip-empty-columns."


class Selection(NamedTuple):
    """Which columns of a table were read as data, and how its text was split."""

    header: Sequence[str] = ()  # of every column; empty strings if they have no names
    places: Sequence[int] = ()  # of the data columns, from 0
    delimiter: str | None = None
    decimal: str | None = None
    form: str = ""  # how the input holds documents, if it does


@dataclass(frozen=True)
class ReadOptions:
    columns: tuple[str, ...] = ()  # names, numbers from 1, or ranges such as 2-7 and 2-
    skip_text_columns: bool = False
    skip_missing: bool = False
    header: bool | None = None  # these three are told from the text if they are None
    delimiter: str | None = None
    decimal: str | None = None
    skip_lines: int = 0
    vocabulary: Path | None = None
    array: str | None = None  # which matrix of an archive that has several
    weight_column: str | None = None
    growing: bool = False  # whether the file may be caught in the middle of its last line
    wanted: tuple[str, ...] = ()  # a model's columns, which a header that has them all narrows to
    skip_empty_columns: bool = False
    keep: tuple[str, ...] = ()  # the columns that are labels, and not data
    titles: bool = False  # whether blocks are to carry the rows' titles, where there are any
    earlier: Selection = field(default_factory=Selection)  # of the table that this one carries on
    unknown_words: bool = False  # whether blocks are to carry the words that a model lacks


class Source(ABC):
    """A matrix in a file. Unless it is piped, it can be read again."""

    width: int
    sparse = False
    has_open_vocabulary = False  # whether a column that a model lacks is an unknown word
    lost_share = 0.0  # of its text's words: those that it has no counts of, stop words aside
    piped = False
    portable = True  # whether a worker can read it as cheaply as this process
    reads_ahead = False  # whether a pass gains from reading it on a thread of its own
    in_memory = False
    least_bytes = 0  # that its rows would take in memory
    label_names: Sequence[str] = ()  # the columns of its blocks' labels
    header: Sequence[str] = ()  # the names of all of a table's columns, data or not
    selection = Selection()
    array: str | None = None  # which matrix it is, of an archive that may have several
    weight_column: str | None = None  # by name if it has one, however it was given
    has_own_weights = False  # whether the user gave it a file of weights
    synthetic = False
    count: int | None = None  # of rows, if the file states it
    column_names: list[str] | None = None
    row_weights: np.ndarray | None = None  # from another file, by row number
    metadata = SourceMetadata()
    span = slice(None)  # which of the file's own pieces `blocks` reads

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.name = "standard input" if path == STDIN else str(path)
        self.data_set = "piped" if path == STDIN else path.name.partition(".")[0] or "matrix"
        self.path, self.options = path if path == STDIN else path.absolute(), options

    @property
    def extent(self) -> Extent | None:
        """The size of its rows, if that is known before they are read."""
        if self.sparse or self.count is None:
            return None
        return Extent(self.count, self.count * self.width, False, np.dtype(np.float64))

    def blocks(self) -> Iterator[Block]:
        """The rows in order. An empty block means that a pipe has nothing for now."""
        for block in self._read():
            if self.options.weight_column is not None:
                rows, weights = np.ascontiguousarray(block.rows[:, :-1]), block.rows[:, -1].copy()
                block = block._replace(rows=rows, weights=weights)
                if self.piped and (weights < 0).any():  # The rows before it cannot come again.
                    bad = int(np.argmax(weights < 0))
                    yield block.part(0, bad)._replace(stop=int(block.numbers[bad]))
                refuse_negative(weights, block.numbers, self.name)
            elif self.row_weights is not None:
                block = block._replace(weights=self.row_weights[block.numbers])
            yield block

    def parts(self) -> list["Source"]:
        """Consecutive stretches that workers can read apart."""
        return [self]

    def remarks(self) -> list[str]:
        """What to tell the user once the rows have been read."""
        return []

    def conform(self, width: int, metadata: SourceMetadata) -> None:  # noqa: B027
        """Take on the shape of other inputs or of a model, where the format leaves it open."""

    def fingerprint(self) -> str:
        """Changes when the file does."""
        status = self.path.stat()
        return f"{status.st_size}-{status.st_mtime_ns}"

    @abstractmethod
    def _read(self) -> Iterator[Block]:
        """The chosen columns, and after them any column of weights."""

    def _spanning(self, start: int, stop: int) -> Self:
        part = copy.copy(self)
        part.span = slice(start, stop)
        return part

    def _set_columns(self, names: Sequence[str]) -> None:
        """Of all that `_read` gives. They are empty strings if the file has none."""
        self._names = list(names)
        self.width = len(names) - (self.options.weight_column is not None)
        self.column_names = self._names[: self.width] if any(names) else None

    def _set_selection(self, header: Sequence[str], chosen: Sequence[int]) -> None:
        """`chosen` has any column of weights last."""
        count = len(chosen) - (self.options.weight_column is not None)
        self.selection = Selection(list(header), list(chosen[:count]))
        if count < len(chosen):
            self.weight_column = header[chosen[-1]] or str(chosen[-1] + 1)

    def _set_labels(self, has_titles: bool, kept: Sequence[str] = ()) -> None:
        self._gives_titles = has_titles and self.options.titles
        self.label_names = [*TITLES * self._gives_titles, *(KEPT + name for name in kept)]

    def _label_table(self, columns: Sequence[Any]) -> Any:
        if not self.label_names:
            return None
        import pyarrow as pa

        return pa.table(list(columns), list(self.label_names))

    def _finite(self, first: int, rows: np.ndarray, labels: Any = None) -> Block:
        """A block of dense rows, once its values are known to be usable."""
        numbers = np.arange(first, first + len(rows))
        if in_range(rows):
            return Block(numbers, rows, labels=labels)

        missing = np.isnan(rows).any(axis=1) & self.options.skip_missing
        wrong = ~(np.abs(rows) <= LARGEST_VALUE) & ~missing[:, None]
        if wrong.any():
            row, column = np.argwhere(wrong)[0]
            place = column_label(self._names, column)
            raise bad_value(f"{self.name}, row {first + row} (from 0), {place}", rows[row, column])
        labels = None if labels is None else labels.filter(~missing)
        return Block(numbers[~missing], rows[~missing], int(missing.sum()), labels=labels)


def column_names_of(sources: Sequence[Source]) -> set[str]:
    """Return the names of all the sources' columns, whether data, labels or neither."""
    names = (name for it in sources for name in (*it.header, *it.selection.header, *it.label_names))
    data = (name for it in sources if not it.sparse for name in it.column_names or ())
    return {*(name.removeprefix(KEPT) for name in names), *data}


def refuse_negative(weights: np.ndarray, numbers: np.ndarray, name: str) -> None:
    if weights.min(initial=0.0) < 0:
        row = int(np.argmax(weights < 0))
        raise InputError(
            f"{name}, row {numbers[row]} (from 0): the weight is {weights[row]:g}, and must not "
            "be negative. Correct it, or remove the row."
        )


def in_range(values: np.ndarray) -> bool:
    return (
        not values.size
        or -LARGEST_VALUE <= float(values.min()) <= float(values.max()) <= LARGEST_VALUE
    )


def column_label(names: Sequence[str], place: int) -> str:
    return f"column {names[place]!r}" if names[place] else f"column {place + 1}"


def bad_value(place: str, value: float) -> InputError:
    if np.isnan(value):
        return InputError(f"{place}: the value is missing (NaN). {MISSING_REMEDY} {EMPTY_REMEDY}")
    return InputError(
        f"{place}: the value is {value:g}, and must be finite and at most {LARGEST_VALUE:g} in "
        "size. Correct it, or remove the row."
    )
