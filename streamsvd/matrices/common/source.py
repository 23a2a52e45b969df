"""The base class of every input format, and the checks on dense values.

A *source* is an opened input that yields its rows in *blocks*, which are runs of consecutive rows
small enough to fit in memory. A *pass* reads all of a source's blocks once.
"""

import copy
import logging
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Self

import numpy as np

from streamsvd.linalg.rows import to_dense
from streamsvd.linalg.summary import Block, Extent
from streamsvd.linalg.value_range import LARGEST_VALUE
from streamsvd.matrices.common.labels import KEPT_PREFIX, TITLE_LABELS
from streamsvd.matrices.common.metadata import SourceMetadata
from streamsvd.matrices.common.read_options import ReadOptions, Selection
from streamsvd.runtime.bad_records import BadRecord, RecordError
from streamsvd.runtime.files.locations import Location, Url
from streamsvd.runtime.files.reading import STDIN

if TYPE_CHECKING:
    import pyarrow as pa

log = logging.getLogger(__name__)

MISSING_REMEDY = "Fill it in, add --skip-missing to leave such rows out, or choose other --columns."
EMPTY_REMEDY = "If the column has no value at all, add --skip-empty-columns."


class Source(ABC):
    """An input matrix that is read in blocks of rows. Each file format is a subclass.

    To add a format:

    1. Choose a base class. `dense.ArraySource` suits any dense array that can be sliced by rows,
       and implements column selection, value checks and `parts`. `sparse.SparseSource` suits any
       sparse matrix. Otherwise subclass `Source` itself, as in the example below.
    2. In `__init__`, call `super().__init__`, and read enough of the file to learn its columns. A
       dense format chooses among them with `columns.ColumnProfile.choose`, and passes the result to
       `_set_selection` and `_set_columns`. Set any attribute below whose default is wrong.
    3. Implement `_read`. Override `parts` too if pieces of the file can be read independently.
    4. Recognise the file by its content in `streamsvd/matrices/__init__.py`, and add a writer for
       it to `FORMATS` in `tests/routes/routes.py`.

    Report bad input with an `InputError` that gives `name`, the location, the cause and a remedy.
    If only one row is at fault, pass a `RecordError` to `_skip_or_raise`.
    If you add an attribute to this class, copy it in `aligned._AlignedSource` too.

    Parameters
    ----------
    path : Path or Url
        The file or folder, or `STDIN`.
    options : ReadOptions
        How to read it.

    Attributes
    ----------
    name : str
        What messages call the input: the path as the user gave it, or "standard input".
    data_set : str
        A short name for result folders and figures. The default is the file name up to its first
        dot.
    path : Path
        The absolute path, so that a worker with another working directory finds it, or `STDIN`.
        For a remote input it is only a placeholder.
    url : Url or None, default None
        The URL of a remote input.
    options : ReadOptions
        The options that the input was opened with.
    width : int
        The number of data columns, not counting weights and labels. It has no default, so every
        subclass must set it, usually through `_set_columns`.
    count : int or None, default None
        The number of rows, including any that will be skipped, if it is known before a pass.
    column_names : list of str or None, default None
        The names of the `width` data columns, if they have names.
    sparse : bool, default False
        Whether the blocks contain CSR matrices instead of dense arrays.
    dtype : numpy.dtype, default float64
        The type of the blocks' values. Only a Python object's rows keep their own type.
    piped : bool, default False
        Whether the input is a pipe, which can be read only once. Other sources must yield the
        same rows on every pass.
    portable : bool, default True
        Whether the source can be pickled and sent to a worker, which then reads it as cheaply as
        this process would. Set it to False if the source owns an open file or temporary files.
    reads_ahead : bool, default False
        Whether a pass should prefetch blocks on a background thread.
    in_memory : bool, default False
        Whether the rows are already in memory, so that caching them costs nothing.
    min_bytes : int, default 0
        A rough lower bound on the bytes that all the rows take in memory, or 0 if it is unknown.
        If it exceeds the memory budget, no attempt is made to cache the rows between passes.
    span : slice, default all
        Which of the file's pieces `_read` should read. The subclass decides what a piece is, such
        as a Parquet row group. `_with_span` sets it on the copies that `parts` returns.
    header : sequence of str, default ()
        The names of all of a table's columns, data or not.
    selection : Selection
        Which columns are read and how the text is parsed, for a state to record. It is empty by
        default, and `_set_selection` sets it.
    array : str or None, default None
        The name of the matrix that is read, if the file may contain several.
    label_names : sequence of str, default ()
        The column names of each block's `labels` table. `_set_labels` sets it. While it is empty,
        `open_source` rejects `--keep`.
    weight_column : str or None, default None
        The name of the weight column, even if the user chose it by number, or its 1-based number
        if it has no name. `_set_selection` sets it.
    row_weights : ndarray of shape (n_rows,) or None, default None
        Weights that are stored apart from the rows, indexed by row number. `blocks` attaches them.
    has_user_weights : bool, default False
        Whether `row_weights` were supplied by the user, rather than found in the input itself.
    metadata : SourceMetadata
        The rules by which text or svmlight records became columns. It is empty by default.
    has_open_vocabulary : bool, default False
        Whether a column that a model lacks is an out-of-vocabulary word, which adds to a row's
        residual. If False, such a column is ignored.
    uncounted_word_share : float, default 0.0
        For a corpus, the fraction of word occurrences that were out of vocabulary and whose counts
        were not stored. Stop words are not included.
    synthetic : bool, default False
        Whether the data was generated, so that results and figures can say so.

    Examples
    --------
    A reader for a file of raw float32 values, three to a row:

    >>> from pathlib import Path
    >>> import numpy as np
    >>> from streamsvd.matrices.common.columns import ColumnProfile
    >>> from streamsvd.matrices.common.read_options import ReadOptions
    >>> from streamsvd.matrices.common.source import Source
    >>> class PointSource(Source):
    ...     def __init__(self, path, options):
    ...         super().__init__(path, options)
    ...         names = ["x", "y", "z"]
    ...         self._chosen = ColumnProfile(names).choose(options, self.name)
    ...         self._set_selection(names, self._chosen)
    ...         self._set_columns([names[index] for index in self._chosen])
    ...         self.count = path.stat().st_size // 12
    ...
    ...     def _read(self):
    ...         for first_row in range(0, self.count, 1000):
    ...             values = np.fromfile(self.path, "<f4", count=3000, offset=12 * first_row)
    ...             rows = values.reshape(-1, 3)[:, self._chosen]
    ...             yield self._checked_block(first_row, np.ascontiguousarray(rows, np.float64))
    >>> np.arange(6, dtype="<f4").tofile("points.raw")
    >>> source = PointSource(Path("points.raw"), ReadOptions(weight_column="y"))
    >>> source.column_names
    ['x', 'z']
    >>> [(block.rows.tolist(), block.weights.tolist()) for block in source.blocks()]
    [([[0.0, 2.0], [3.0, 5.0]], [1.0, 4.0])]
    """

    url: Url | None = None
    width: int
    count: int | None = None
    column_names: list[str] | None = None
    sparse = False
    dtype: np.dtype[np.generic] = np.dtype(np.float64)

    piped = False
    portable = True
    reads_ahead = False
    in_memory = False
    min_bytes = 0
    span = slice(None)

    header: Sequence[str] = ()
    selection = Selection()
    array: str | None = None
    label_names: Sequence[str] = ()

    weight_column: str | None = None
    row_weights: np.ndarray | None = None
    has_user_weights = False

    metadata = SourceMetadata()
    has_open_vocabulary = False
    uncounted_word_share = 0.0
    synthetic = False

    _missing_value = "NaN"  # what an error says that the input stores for a missing value

    def __init__(self, path: Location, options: ReadOptions) -> None:
        self.options = options
        if path == STDIN:
            self.name = "standard input"
            self.data_set = "piped"
            self.path = STDIN
        else:
            self.name = str(path)
            self.data_set = path.name.partition(".")[0] or "matrix"
            if isinstance(path, Url):
                self.url = path
                self.path = Path(self.name)
            else:
                self.path = path.absolute()

    @property
    def location(self) -> Location:
        """The input's URL or resolved path, whose `str` is how a state records it."""
        return self.url or self.path.resolve()

    @property
    def extent(self) -> Extent | None:
        """The size and dtype of the matrix, or None if they are not known before a pass.

        The solver uses it to choose a method. By default it is known for a dense source that has a
        `count`.
        """
        if self.sparse or self.count is None:
            return None
        return Extent(self.count, self.count * self.width, False, np.dtype(np.float64))

    def blocks(self) -> Iterator[Block]:
        """Yield the rows in order, in blocks, with any weights in `Block.weights`.

        Callers use this method, and subclasses implement `_read`. A block may be empty, which is
        how a pipe reports that it is idle. A negative weight makes a row a bad record.
        """
        for block in self._read():
            if self.options.weight_column is not None:
                values = to_dense(block.rows)  # Only dense formats accept a weight column.
                rows = np.ascontiguousarray(values[:, :-1])
                weights = values[:, -1].copy()
                block = block._replace(rows=rows, weights=weights)
            elif self.row_weights is not None:
                block = block._replace(weights=self.row_weights[block.row_numbers])
            if block.weights is not None and block.weights.min(initial=0.0) < 0:
                negative = np.flatnonzero(block.weights < 0).tolist()
                if self.piped and not self.options.skip_bad_rows:
                    # A pipe cannot be read again, so yield the valid rows before raising.
                    yield block.before_row(int(block.row_numbers[negative[0]]))
                errors = {
                    index: negative_weight_error(
                        row_place(self.name, block.row_numbers[index]), block.weights[index]
                    )
                    for index in negative
                }
                block = self._skip_or_raise(block, errors)
            yield block

    def parts(self) -> list["Source"]:
        """Split the source into consecutive ranges of rows that workers can read independently.

        Together the parts must yield the same rows as the whole, with the same row numbers. By
        default the source is not split. An override usually builds its parts with `_with_span`.
        """
        return [self]

    def remarks(self) -> list[str]:
        """Return the lines to show the user after the rows have been read, by default none."""
        return []

    def conform(self, width: int, metadata: SourceMetadata) -> None:  # noqa: B027
        """Adopt the width and the metadata of a model or of the command's other inputs.

        Override this only for a format that does not state its own width, such as svmlight. It may
        be called several times before the first pass. By default it does nothing.
        """

    def fingerprint(self) -> str:
        """Return a string that changes when the input does, for use in cache keys.

        The default is the file's size and modification time. Override it for a folder.
        """
        status = self.path.stat()
        return f"{status.st_size}-{status.st_mtime_ns}"

    @abstractmethod
    def _read(self) -> Iterator[Block]:
        """Yield the blocks of the pieces in `span`, in order. Each pass calls this once.

        In each block:

        - `row_numbers` are the rows' 0-based positions in the whole input, even when this source is
          one of its `parts`. A skipped row leaves a gap in them, and is counted in `skipped_count`.
          `Block.without` does that bookkeeping.
        - `rows` is a C-contiguous float64 array or, if `sparse`, a CSR matrix with sorted indices
          and no duplicates. It has the data columns, followed by the weight column if
          `options.weight_column` is set.
        - `labels` is the result of `_label_table`.

        Callers rely on the values being finite and in range. `_checked_block` ensures that for
        dense rows, and `SparseSource._checked_blocks` for sparse ones.
        """

    def _with_span(self, start: int, stop: int) -> Self:
        """Return a shallow copy whose `span` covers the pieces from `start` up to `stop`."""
        part = copy.copy(self)
        part.span = slice(start, stop)
        return part

    def _set_columns(self, names: Sequence[str]) -> None:
        """Set `width` and `column_names` from the names of the columns that `_read` yields.

        `names` ends with the weight column, if there is one. If the file does not name its columns,
        pass an empty string for each.
        """
        self._read_names = list(names)
        self.width = len(names) if self.options.weight_column is None else len(names) - 1
        self.column_names = self._read_names[: self.width] if any(names) else None

    def _set_selection(self, header: Sequence[str], chosen: Sequence[int]) -> None:
        """Set `selection` and `weight_column`.

        `header` names all the file's columns. `chosen` has the indices of those that are read, and
        ends with the weight column, if there is one.
        """
        if self.options.weight_column is None:
            self.selection = Selection(list(header), list(chosen))
        else:
            self.selection = Selection(list(header), list(chosen[:-1]))
            self.weight_column = header[chosen[-1]] or str(chosen[-1] + 1)

    def _set_labels(self, has_titles: bool, kept: Sequence[str] = ()) -> None:
        """Set `label_names`. A format that has no labels need not call this.

        `has_titles` says whether the input has a title for each row, and `kept` names the columns
        to copy to the output. The titles are among the labels only if `options.titles` asks for
        them, and `_emits_titles` records whether they are.
        """
        self._emits_titles = has_titles and self.options.titles
        title_names = TITLE_LABELS if self._emits_titles else ()
        self.label_names = [*title_names, *(KEPT_PREFIX + name for name in kept)]

    def _label_table(self, columns: Sequence["pa.Array"]) -> "pa.Table | None":
        """Return the Arrow table for `Block.labels`, or None if the source has no labels.

        `columns` has one array for each of `label_names`: those from `labels.title_columns` if
        `_emits_titles`, and then the kept columns.
        """
        if not self.label_names:
            return None
        import pyarrow as pa

        return pa.table(list(columns), list(self.label_names))

    def _checked_block(
        self,
        first_row: int,
        rows: np.ndarray,
        labels: "pa.Table | None" = None,
        known_errors: Mapping[int, RecordError] | None = None,
    ) -> Block:
        """Validate dense float64 rows, and return them as a block numbered from `first_row`.

        `rows` has the columns that were passed to `_set_columns`. With `options.skip_missing`, the
        rows that contain NaN are dropped, along with their labels. A remaining value that is NaN,
        infinite or too large makes its row a bad record. So does an entry in `known_errors`, whose
        keys are indices into `rows`.
        """
        block = Block(np.arange(first_row, first_row + len(rows)), rows, labels=labels)
        if all_in_range(rows) and not known_errors:
            return block

        is_missing = np.isnan(rows).any(axis=1) & self.options.skip_missing
        is_invalid = ~(np.abs(rows) <= LARGEST_VALUE) & ~is_missing[:, None]
        errors = {}
        for index in np.flatnonzero(is_invalid.any(axis=1)).tolist():
            column = int(np.argmax(is_invalid[index]))
            place = row_place(self.name, first_row + index)
            label = column_label(self._read_names, column)
            errors[index] = bad_value_error(place, rows[index, column], label, self._missing_value)
        return self._skip_or_raise(block, errors | dict(known_errors or {}), is_missing)

    def _skip_or_raise(
        self, block: Block, errors: Mapping[int, RecordError], is_missing: np.ndarray | None = None
    ) -> Block:
        """Return the block without its bad rows, or raise if those may not be skipped.

        The keys of `errors` are indices into the block. The rows in the mask `is_missing` are
        skipped too.
        """
        if errors and not self.options.skip_bad_rows:
            raise errors[min(errors)]
        is_skipped = np.zeros(len(block.row_numbers), bool)
        is_skipped[list(errors)] = True
        if is_missing is not None:
            is_skipped |= is_missing
        records = [
            BadRecord(error, self.name, None, _as_text(block, index), int(block.row_numbers[index]))
            for index, error in errors.items()
        ]
        return block.without(is_skipped, records)


def _as_text(block: Block, index: int) -> bytes:
    """Return a row's values as a line of CSV, or of column:value pairs from 0 if it is sparse."""
    row = block.rows[index : index + 1]
    if isinstance(row, np.ndarray):
        return ",".join(map(repr, row[0].tolist())).encode()
    pairs = zip(row.indices.tolist(), row.data.tolist(), strict=True)
    return " ".join(f"{column}:{value!r}" for column, value in pairs).encode()


def all_column_names(sources: Sequence[Source]) -> set[str]:
    """Return the names of all the sources' columns, whether data, labels or neither.

    The data columns of a sparse source, which may be a whole vocabulary, are not included.
    """
    names: set[str] = set()
    for source in sources:
        for name in (*source.header, *source.selection.header, *source.label_names):
            names.add(name.removeprefix(KEPT_PREFIX))
        if not source.sparse:
            names.update(source.column_names or ())
    return names


def check_non_negative(weights: np.ndarray, row_numbers: np.ndarray, file: str) -> None:
    """Raise an `InputError` that names the first row with a negative weight, if there is one."""
    if weights.min(initial=0.0) < 0:
        row = int(np.argmax(weights < 0))
        raise negative_weight_error(row_place(file, row_numbers[row]), weights[row])


def row_place(name: str, row: int) -> str:
    """Return how a message locates a row that has no line number."""
    return f"{name}, row {row} (from 0)"


def negative_weight_error(place: str, weight: float) -> RecordError:
    problem = f": the weight is {weight:g}, and must not be negative"
    return RecordError(place, problem, "Correct it, or remove the row.")


def all_in_range(values: np.ndarray) -> bool:
    """Return whether no value is NaN or larger than `LARGEST_VALUE` in magnitude."""
    if not values.size:
        return True
    return -LARGEST_VALUE <= float(values.min()) <= float(values.max()) <= LARGEST_VALUE


def column_label(names: Sequence[str], index: int) -> str:
    """Return how a message refers to a column: by name, or by 1-based number if it has none."""
    return f"column {names[index]!r}" if names[index] else f"column {index + 1}"


def bad_value_error(place: str, value: float, column: str, missing: str = "NaN") -> RecordError:
    """Return the error for a NaN, infinite or oversized value.

    `column` is from `column_label`, and `missing` says what the input stores in place of a NaN.
    """
    if np.isnan(value):
        problem = f", {column}: the value is missing ({missing})"
        return RecordError(place, problem, f"{MISSING_REMEDY} {EMPTY_REMEDY}")
    return RecordError(
        place,
        f", {column}: the value is {value:g}, and must be finite and at most {LARGEST_VALUE:g} in "
        "size",
        "Correct it, or remove the row.",
    )
