"""Convert a batch from another library to rows of numbers, and match its columns to a model's."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from streamsvd.linalg.checking import checked_rows, frame_column_names
from streamsvd.linalg.rows import Rows
from streamsvd.matrices.objects.protocols import ACCEPTED_KINDS, is_labelled_array
from streamsvd.runtime.errors import InputError

if TYPE_CHECKING:
    import pyarrow as pa


class WantedColumns(NamedTuple):
    """The columns that a model has: their number, and their names if they have any."""

    width: int
    names: Sequence[str] | None

    def among(self, fields: Sequence[str]) -> list[str] | None:
        """Return those of a frame's columns that are wanted, or None if names cannot decide that.

        A vector column `e` is wanted if its first element, `e[0]`, is.
        """
        names = set(self.names or ())
        chosen = [field for field in fields if field in names or f"{field}[0]" in names]
        return chosen if chosen and not _are_default(fields) else None


class NamedRows(NamedTuple):
    """A block of rows, and the names of its columns if it has any."""

    rows: Rows
    names: Sequence[str] | None


@dataclass(frozen=True)
class BatchReader:
    """The conversion of one input's batches to rows. It can be sent to a cluster's workers.

    Attributes
    ----------
    name : str
        What messages call the input.
    array_names : sequence of str or None
        The names of the columns, if they are known apart from the batches, as in AnnData.
    wanted : WantedColumns or None
        The columns to return. They are picked by name if both sides have names.
    """

    name: str
    array_names: Sequence[str] | None = None
    wanted: WantedColumns | None = None

    def read(self, batch: object) -> NamedRows:
        """Return an array, a frame or a single row as rows. Their values are not yet checked."""
        rows, names = self._to_rows(batch)
        return self.matched(NamedRows(rows, self.array_names or names), self.wanted)

    def matched(self, batch: NamedRows, wanted: WantedColumns | None) -> NamedRows:
        """Return the wanted columns of a batch in their order, or raise if it lacks any."""
        rows, names = batch
        if wanted is None:
            return batch
        order = self.column_order(rows.shape[1], names, wanted)
        return NamedRows(rows if order is None else rows[:, order], wanted.names or names)

    def column_order(
        self, width: int, names: Sequence[str] | None, wanted: WantedColumns
    ) -> list[int] | None:
        """Return the index of each wanted column, or None to take all the columns as they are.

        Columns are matched by position if either side has no names, or only "0", "1", and so on.
        """
        if names and wanted.names and names != wanted.names:
            index_of = {name: index for index, name in enumerate(names)}
            absent = [name for name in wanted.names if name not in index_of]
            has_repeats = len(index_of) < width or len(set(wanted.names)) < wanted.width
            if not absent and not has_repeats:
                return [index_of[name] for name in wanted.names]
            if not _are_default(names) and not _are_default(wanted.names):
                problem = f"no column {absent[0]!r}" if absent else "two columns with one name"
                raise InputError(
                    f"{self.name} has {problem}, so its columns cannot be matched to those of the "
                    "earlier rows. Give the same columns, or rows with no names to match them by "
                    "position."
                )
        if width != wanted.width:
            raise InputError(
                f"{self.name} has rows of {width:,} columns, and the earlier rows have "
                f"{wanted.width:,}. Give rows with the same columns."
            )
        return None

    def _to_rows(self, batch: object) -> NamedRows:
        if isinstance(batch, NamedRows):
            return batch
        if isinstance(batch, np.ndarray):
            return NamedRows(checked_rows(batch), None)
        if isinstance(batch, tuple) and any(getattr(item, "shape", ()) for item in batch):
            raise InputError(
                f"{self.name} gave a tuple that has an array, such as (X, y). Yield only the rows."
            )
        if isinstance(batch, str | bytes | dict):
            raise InputError(
                f"{self.name} gave a {type(batch).__name__}, which is not a block of rows. "
                + ACCEPTED_KINDS
            )
        if is_labelled_array(batch):
            return self._to_rows(batch.data)
        if hasattr(batch, "to_scipy_sparse"):  # an array of the PyData library `sparse`
            if getattr(batch, "fill_value", 0) != 0:
                raise InputError(f"{self.name} has a fill value other than 0. Make it dense.")
            return self._to_rows(batch.to_scipy_sparse())
        if hasattr(batch, "to_arrow") and hasattr(batch, "columns"):  # a polars frame
            batch = batch.to_arrow()

        fields = frame_column_names(batch)
        chosen = self.wanted.among(fields) if fields and self.wanted else None
        if hasattr(batch, "schema") and hasattr(batch, "num_rows"):
            return self._arrow_rows(batch, chosen)
        if fields and chosen and hasattr(batch, "loc") and hasattr(batch, "columns"):
            batch = batch.loc[:, np.isin(fields, chosen)]
        return NamedRows(checked_rows(batch), frame_column_names(batch))

    def _arrow_rows(self, table: "pa.Table", chosen: list[str] | None) -> NamedRows:
        """Return the chosen columns, or all but pandas' index. Vectors become several columns."""
        from streamsvd.matrices.common import arrow

        if chosen is None:
            index = arrow.pandas_index_columns(table.schema)
            chosen = [name for name in table.schema.names if name not in index]
        if len(set(chosen)) < len(chosen):
            raise InputError(f"{self.name} has two columns with one name. Rename one.")
        table = table.select(chosen)
        if all(map(arrow.is_numeric, table.schema.types)):
            return NamedRows(arrow.to_float_array(table), chosen)
        pieces = [self._arrow_column(name, table[name]) for name in chosen]
        names = [name for piece in pieces for name in piece.names or ()]
        return NamedRows(np.hstack([np.asarray(piece.rows) for piece in pieces]), names)

    def _arrow_column(self, name: str, column: "pa.Array | pa.ChunkedArray") -> NamedRows:
        """Return a numeric column, or one of vectors, which are named as in a Parquet file."""
        import pyarrow as pa

        from streamsvd.matrices.common import arrow

        if arrow.is_numeric(column.type):
            return NamedRows(arrow.to_float_array(pa.table({name: column})), [name])
        if not arrow.is_vector(column.type):
            raise InputError(
                f"{self.name}, column {name!r} holds {column.type}, not numbers. Select only the "
                "columns of numbers."
            )
        is_chunked = isinstance(column, pa.ChunkedArray)
        lists = arrow.storage_array(column.combine_chunks() if is_chunked else column)
        lengths = lists.value_lengths().unique().to_pylist()
        if len(lengths) > 1 or not all(lengths):
            raise InputError(
                f"{self.name}, column {name!r} has a missing list, or lists of different lengths. "
                "Filter out those rows."
            )
        values = arrow.to_float_array(pa.table({name: lists.flatten()})).reshape(len(lists), -1)
        return NamedRows(values, [f"{name}[{index}]" for index in range(values.shape[1])])


def _are_default(names: Sequence[str]) -> bool:
    """Return whether the names are "0", "1", and so on: the defaults of pandas and AnnData."""
    return all(name == str(index) for index, name in enumerate(names))
