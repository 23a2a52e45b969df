"""Read a file of scores from `streamsvd transform`, and summarise it in bounded memory.

The *measures* are the columns that are plotted: the first few scores, and then the residual and
Hotelling's T² if the file has them. The *colour column* is the one that `--color` names.
"""

import logging
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamsvd.linalg.summary import Block
from streamsvd.matrices import open_source
from streamsvd.matrices.common.labels import KEPT_PREFIX, as_text
from streamsvd.matrices.common.read_options import ReadOptions
from streamsvd.matrices.table.cells import guess_number, is_missing
from streamsvd.matrices.table.reader import TableSource
from streamsvd.pipeline.score_files import SCORES_FORMAT, read_score_metadata
from streamsvd.pipeline.transform import RESIDUAL_COLUMNS, UNKNOWN_SHARE_COLUMN
from streamsvd.runtime.errors import InputError
from streamsvd.runtime.files.writing import unescape_csv_cell
from streamsvd.runtime.formatting import suggest_name
from streamsvd.runtime.workers import Progress

MAX_PLOTTED_SCORES = 3
# Up to this many rows are drawn as points. A larger file is drawn as a density, and a sample of
# this size sets its axes.
MAX_SCATTER_ROWS = 100_000
# For each measure, this many rows with the smallest values are kept, and as many with the largest.
EXTREME_ROWS_PER_END = 200
# At most this many categories get a colour. A numeric column with more values gets a colour bar.
MAX_COLOURED_CATEGORIES = 12
# Whenever more categories than this have been counted, the rarer ones are dropped.
MAX_COUNTED_CATEGORIES = 10_000


class MeasureBlock(NamedTuple):
    """A block of n rows from a file of scores."""

    measures: np.ndarray  # shape (n, number of measures)
    colour_column: pa.Array | pa.ChunkedArray | None
    name_columns: pa.Table | None  # the columns that could label a row; None for an `.npy` file
    row_numbers: np.ndarray  # in the file, from 0


class ScoreFile:
    """A file of scores, opened to read its measures and the colour column `colour`.

    The ordinary table readers are used, so the file may have been saved again by a spreadsheet.
    """

    def __init__(self, path: Path, colour: str | None) -> None:
        self.path = path
        with _silence_reader_notices():
            source = open_source(path, ReadOptions(skip_text_columns=True))
        self.metadata = read_score_metadata(path)
        if self.metadata.get("format") == SCORES_FORMAT.name:
            SCORES_FORMAT.check(self.metadata, path)
        self._is_csv = isinstance(source, TableSource)
        header = list(source.header) or self._npy_header(source.width)
        scores = [name for name in header if re.fullmatch(r"score_\d+", name)]
        if not scores:
            raise InputError(
                f"{path} is not a model, scores, a log or results. Give what `streamsvd svd`, "
                "`streamsvd transform` or `streamsvd run` wrote."
            )

        self.components = min(len(scores), MAX_PLOTTED_SCORES)
        self.has_residuals = set(RESIDUAL_COLUMNS) <= set(header)
        self.measures = scores[:MAX_PLOTTED_SCORES]
        if self.has_residuals:
            self.measures += RESIDUAL_COLUMNS
        self.colour = None if colour is None else self._find_column(colour, header)

        colour_columns = [self.colour] if self.colour else []
        self._name_columns: list[str] = []
        if source.header:
            # A row's label comes from one of the first four other columns, or else from "row".
            excluded = {*scores, *RESIDUAL_COLUMNS, UNKNOWN_SHARE_COLUMN, "row", "page_id", "file"}
            self._name_columns = [name for name in header if name not in excluded][:4]
            if "row" in header:
                self._name_columns.append("row")
            keep = tuple(dict.fromkeys(self._name_columns + colour_columns))
            options = ReadOptions(columns=tuple(self.measures), keep=keep)
        else:
            # An array's columns have no names, so they are selected by number, from 1.
            numbers = tuple(str(header.index(name) + 1) for name in self.measures)
            options = ReadOptions(columns=numbers)
            self._colour_index = header.index(self.colour) if self.colour else 0
        with _silence_reader_notices():
            self._source = open_source(path, options)

    def unescape(self, text: str) -> str:
        """Remove the apostrophe that stops a spreadsheet from running a CSV cell as a formula."""
        return unescape_csv_cell(text) if self._is_csv else text

    def blocks(self, progress: Progress) -> Iterator[MeasureBlock]:
        """Read the file from its start, a block at a time."""
        rows_read = 0
        with _silence_reader_notices():
            for block in self._source.blocks():
                yield self._to_measure_block(block)
                rows_read += len(block.row_numbers)
                progress(rows_read, self._source.count, "rows")

    def _to_measure_block(self, block: Block) -> MeasureBlock:
        rows = block.rows
        assert isinstance(rows, np.ndarray)  # Scores are dense.
        if block.labels is None:
            colour_column = self._npy_colours(block.row_numbers) if self.colour else None
            name_columns = None
        else:
            colour_column = block.labels[KEPT_PREFIX + self.colour] if self.colour else None
            prefixed = block.labels.select([KEPT_PREFIX + name for name in self._name_columns])
            name_columns = prefixed.rename_columns(self._name_columns)
        return MeasureBlock(rows, colour_column, name_columns, block.row_numbers)

    def _npy_colours(self, row_numbers: np.ndarray) -> pa.Array:
        """Read an `.npy` file's colour column directly, since the matrix reader rejects NaN."""
        values = np.load(self.path, mmap_mode="r")[row_numbers, self._colour_index]
        return pa.array(values, mask=np.isnan(values))

    def _find_column(self, name: str, header: list[str]) -> str:
        """Return the heading in the file for a column name, which may be escaped or not."""
        headings = {self.unescape(heading): heading for heading in header}
        heading = headings.get(name, name)
        if heading not in header:
            raise InputError(
                f"{self.path} has no column {name!r}. {suggest_name(name, headings)} To add one, "
                "give `streamsvd transform` --keep."
            )
        return heading

    def _npy_header(self, width: int) -> list[str]:
        """Return the column names of an `.npy` file of scores, or [] for any other array."""
        if self.metadata.get("format") != SCORES_FORMAT.name:
            return []
        added = list(RESIDUAL_COLUMNS) if self.metadata.get("residuals") else []
        if self.metadata.get("unknown_share"):
            added.append(UNKNOWN_SHARE_COLUMN)
        return [*(f"score_{j + 1}" for j in range(width - len(added))), *added]


class ScoreOverview:
    """What one pass over a file of scores collects for its figure.

    Attributes
    ----------
    count : int
        The number of rows in the file.
    sample : pyarrow.Table
        A uniform random sample of at most `MAX_SCATTER_ROWS` rows (a bottom-k sample). Its columns
        are "row_number", "random_key", the measures, "colour" if there is a colour column, and the
        columns that could label a row, with the prefix `KEPT_PREFIX`.
    extremes : pyarrow.Table
        The rows with the smallest and largest values of each measure, with the same columns.
    categories : list of str, or None
        The most common values of the colour column, sorted. It is None if that column is
        continuous, or if there is none.
    """

    def __init__(self, file: ScoreFile, progress: Progress) -> None:
        self.count = 0
        self._file = file
        self._category_counts: Counter[str] = Counter()
        self._is_numeric = True  # whether the colour column has had only numbers so far
        rng = np.random.default_rng(0)
        sample = extremes = None
        for block in file.blocks(progress):
            table = self._to_table(block, rng)
            if block.colour_column is not None:
                self._count_categories(block.colour_column)
            sample = _keep_smallest_keys(_append_rows(sample, table), MAX_SCATTER_ROWS)
            extremes = _keep_extremes(_append_rows(extremes, table), file.measures)
            self.count += len(table)
        if not self.count:
            raise InputError(f"{file.path} has no rows. Write the scores again.")

        self.sample: pa.Table = sample
        self.extremes: pa.Table = extremes
        self.categories = self._choose_categories()

    def measures(self, table: pa.Table) -> np.ndarray:
        """Return the measures of rows from `sample` or `extremes`, with a column for each."""
        return np.column_stack([table[name].to_numpy() for name in self._file.measures])

    def colour_values(self, column: pa.Array | pa.ChunkedArray) -> np.ndarray:
        """Convert the colour column to indices in `categories`, or to floats if continuous.

        A value that is not one of the categories gets the index `len(categories)`.
        """
        if self.categories is None:
            return _to_floats(column)
        indices = pc.index_in(_to_strings(column), pa.array(self.categories, pa.string()))
        return np.asarray(indices.fill_null(len(self.categories)))

    def row_label(self, row: Mapping[str, object]) -> str:
        """Return the text that identifies a row of `extremes` in the figure.

        It is the row's value in the first column whose values are mostly distinct and are not
        floats, such as a title. If there is no such column, it is the row's number.
        """
        number_column = f"{KEPT_PREFIX}row"
        for name in self.sample.schema.names:
            if not name.startswith(KEPT_PREFIX) or name == number_column or row[name] in (None, ""):
                continue
            is_mostly_distinct = len(self.sample[name].unique()) > 0.9 * len(self.sample)
            if is_mostly_distinct and not pa.types.is_floating(self.sample[name].type):
                return self._file.unescape(str(row[name]))
        return f"row {row.get(number_column, row['row_number'])}"

    @property
    def has_other_categories(self) -> bool:
        """Whether the colour column has values that are not in `categories`."""
        return len(self._category_counts) > len(self.categories or ())

    @property
    def _is_continuous(self) -> bool:
        """Whether the colour column is numeric, with too many values to treat as categories."""
        return self._is_numeric and len(self._category_counts) > MAX_COLOURED_CATEGORIES

    def _to_table(self, block: MeasureBlock, rng: np.random.Generator) -> pa.Table:
        """Convert a block to a table with the columns of `sample`, drawing its random keys."""
        columns = {"row_number": block.row_numbers, "random_key": rng.random(len(block.measures))}
        for j, name in enumerate(self._file.measures):
            columns[name] = block.measures[:, j]
        table = pa.table(columns)
        if block.colour_column is not None:
            table = table.append_column("colour", block.colour_column)
        if block.name_columns is not None:
            for name in block.name_columns.schema.names:
                table = table.append_column(KEPT_PREFIX + name, block.name_columns[name])
        return table

    def _count_categories(self, column: pa.Array | pa.ChunkedArray) -> None:
        """Add a block of the colour column to the counts, which are approximate for rare values."""
        if self._is_continuous:
            return  # The column stays continuous, and any later text is drawn as missing.
        value_counts = pc.value_counts(_to_strings(column))
        values = value_counts.field("values").to_pylist()
        counts = value_counts.field("counts").to_pylist()
        self._category_counts.update(dict(zip(values, counts, strict=True)))
        if not all(is_missing(cell) or _parse_number(cell) is not None for cell in values[:1000]):
            self._is_numeric = False
        if len(self._category_counts) > MAX_COUNTED_CATEGORIES:
            most_common = self._category_counts.most_common(MAX_COUNTED_CATEGORIES // 2)
            self._category_counts = Counter(dict(most_common))

    def _choose_categories(self) -> list[str] | None:
        """Return the most common categories, sorted by numeric value (0 for text) and then name."""
        if self._file.colour is None or self._is_continuous:
            return None
        common = [cell for cell, _ in self._category_counts.most_common(MAX_COLOURED_CATEGORIES)]
        return sorted(
            common, key=lambda cell: (_parse_number(cell) or 0.0, self._file.unescape(cell))
        )


def _parse_number(cell: str) -> float | None:
    """Parse a cell as a number, ignoring a leading apostrophe. Return None if it is not one."""
    return guess_number(cell.removeprefix("'"))


def _to_floats(column: pa.Array | pa.ChunkedArray) -> np.ndarray:
    """Convert a column to floats, with NaN for the cells that are not numbers."""
    try:
        return np.asarray(column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))
    except pa.ArrowException:
        strings = _to_strings(column)
        distinct = strings.unique()
        values = np.array([_parse_number(cell) for cell in distinct.to_pylist()], float)
        return np.asarray(values[np.asarray(pc.index_in(strings, distinct))])


def _to_strings(column: pa.Array | pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
    """Convert a column to strings, with "" for nulls."""
    return as_text(column).fill_null("")


def _append_rows(kept: pa.Table | None, table: pa.Table) -> pa.Table:
    return table if kept is None else pa.concat_tables([kept, table])


def _keep_smallest_keys(table: pa.Table, count: int) -> pa.Table:
    """Return the `count` rows with the smallest random keys, which are a uniform sample."""
    if len(table) <= count:
        return table
    return table.take(np.argpartition(table["random_key"].to_numpy(), count)[:count])


def _keep_extremes(table: pa.Table, measures: list[str]) -> pa.Table:
    """Return the rows that are among the smallest or the largest in any of the measures."""
    count = EXTREME_ROWS_PER_END
    if len(table) <= 2 * count:
        return table
    indices = []
    for name in measures:
        order = np.argpartition(table[name].to_numpy(), (count, -count))
        indices += [order[:count], order[-count:]]
    return table.take(np.unique(indices))


@contextmanager
def _silence_reader_notices() -> Iterator[None]:
    """Hide the readers' notices about which columns are data, which do not apply to a figure."""
    logger = logging.getLogger("streamsvd.matrices")
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(logging.NOTSET)
