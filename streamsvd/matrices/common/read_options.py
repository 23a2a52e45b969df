"""The options that say how to read an input, and the record of how an earlier run read it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from streamsvd.runtime.files.locations import Location


class Selection(NamedTuple):
    """A record of which columns of an input were read as data, and how its text was parsed.

    A state (the checkpoint file of a stream) stores these fields by name, so that a later run can
    read more rows in the same way, even if they come without a header. The class's name is also in
    the repr of `ReadOptions`, and so in cache keys.

    Attributes
    ----------
    header : sequence of str
        The name of every column, data or not. The names are empty strings if there is no header.
    places : sequence of int
        The indices of the data columns in `header`, in the order in which they are read.
    delimiter : str or None
        The character that separates the cells of a text table.
    decimal : str or None
        The decimal mark of a text table, or None if it was only assumed to be a point.
    form : str
        The format of a file of documents, such as "json" or "lines". It is empty for a matrix.
    """

    header: Sequence[str] = ()
    places: Sequence[int] = ()
    delimiter: str | None = None
    decimal: str | None = None
    form: str = ""


@dataclass(frozen=True)
class ReadOptions:
    """The options that control how an input is read.

    Most fields are filled from the command-line flag of the same name. The repr is part of the
    cache keys of experiments, so renaming or reordering a field invalidates cached results.

    Attributes
    ----------
    columns : tuple of str
        The data columns, as names, 1-based numbers, or ranges such as "2-7" and "2-". If it is
        empty, the columns are chosen automatically.
    skip_text_columns : bool
        Whether to leave out non-numeric columns, which are otherwise an error.
    skip_missing : bool
        Whether to skip rows that have a missing value, which are otherwise an error.
    header : bool or None
        Whether a text table starts with a header. None means detect it.
    delimiter : str or None
        The character that separates a text table's cells. None means detect it.
    decimal : str or None
        A text table's decimal mark, "." or ",". None means detect it.
    skip_lines : int
        The number of lines to ignore at the start of a text table.
    vocabulary : Path or None
        A file that names the columns of a sparse matrix, one to a line.
    array : str or None
        The matrix to read from a file that contains several, such as `.npz`, HDF5 or Zarr.
    weight_column : str or None
        The name or 1-based number of the column that contains the rows' weights.
    growing : bool
        Whether another program may still be appending to the file, so that its last line may be
        incomplete.
    wanted : tuple of str
        A model's column names. If `columns` is empty and the header has all of these names, only
        those columns are read.
    skip_empty_columns : bool
        Whether to leave out the columns that have no value in any row.
    keep : tuple of str
        The columns to copy to the output as labels, and to leave out of the default data columns.
    titles : bool
        Whether blocks should carry each row's title and page id, if the input has them.
    earlier : Selection
        How an earlier run read the input that this one continues.
    unknown_words : bool
        Whether to put the counts of out-of-vocabulary words in `Block.unknown_counts`.
    skip_bad_rows : bool
        Whether to report a record that cannot be read in `Block.bad_records`, and go on.
    positioned : bool
        Whether `--from-row` gives the input's place in a stream. The producer numbers its lines, so
        each one below the header is a row, even a comment or a row of empty cells.
    appended : bool
        Whether `--append` is given, so that no later run will send the last line again.
    """

    columns: tuple[str, ...] = ()
    skip_text_columns: bool = False
    skip_missing: bool = False
    header: bool | None = None
    delimiter: str | None = None
    decimal: str | None = None
    skip_lines: int = 0
    vocabulary: Path | None = None
    array: str | None = None
    weight_column: str | None = None
    growing: bool = False
    wanted: tuple[str, ...] = ()
    skip_empty_columns: bool = False
    keep: tuple[str, ...] = ()
    titles: bool = False
    earlier: Selection = field(default_factory=Selection)
    unknown_words: bool = False
    skip_bad_rows: bool = field(default=False, repr=False)
    positioned: bool = field(default=False, repr=False)
    appended: bool = field(default=False, repr=False)

    @property
    def waits_for_last_line(self) -> bool:
        """Whether a bad last line with no line ending is left for a later run to complete."""
        return self.growing and not (self.appended and self.skip_bad_rows)

    @property
    def may_start_badly(self) -> bool:
        """Whether the first lines may be bad records, which must not be mistaken for titles."""
        return self.skip_bad_rows or self.positioned

    def for_input(self, path: Location, paths: Sequence[Location]) -> "ReadOptions":
        """Return the options for one of a command's inputs.

        Positioned inputs are one stretch of a stream, so only the last of them can still grow.
        """
        return replace(self, growing=False) if self.positioned and path != paths[-1] else self
