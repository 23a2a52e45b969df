"""Labels, which are the values that accompany a row to the output and are not analysed.

A row's labels are its title and page id, and its cells in the columns that `--keep` names. A block
carries them as an Arrow table. pyarrow is imported only when it is needed.
"""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

from streamsvd.runtime.errors import InputError
from streamsvd.runtime.formatting import suggest_name

if TYPE_CHECKING:
    import numpy as np
    import pyarrow as pa

# The names of the two label columns of an input whose rows have titles.
TITLE_LABELS = ("page_id", "title")
# A kept column's name gets this prefix among the labels, so that it cannot clash with those two.
KEPT_PREFIX = "kept:"
# The page id of a row that has none.
NO_PAGE_ID = -1


def title_columns(
    titles: Sequence[str], page_ids: "Sequence[int] | np.ndarray | None" = None
) -> list["pa.Array"]:
    """Return the page ids and the titles as two Arrow arrays, in the order of `TITLE_LABELS`.

    Without `page_ids`, every row gets `NO_PAGE_ID`.
    """
    import pyarrow as pa

    if page_ids is None:
        page_ids = [NO_PAGE_ID] * len(titles)
    return [pa.array(page_ids, pa.int64()), pa.array(titles, pa.string())]


def as_text(column: "pa.Array | pa.ChunkedArray") -> "pa.Array | pa.ChunkedArray":
    """Convert an Arrow column of any type to strings, with `str` where Arrow has no such cast."""
    import pyarrow as pa

    try:
        return column.cast(pa.string())
    except pa.ArrowException:
        strings = [None if value is None else str(value) for value in column.to_pylist()]
        return pa.array(strings, pa.string())


def common_type(
    types: Sequence["pa.DataType"], read_values: Callable[[], Iterable["pa.Array"]]
) -> "pa.DataType":
    """Return a type that can hold a label column's values from every file, or else `pa.string()`.

    `types` has the column's type in each file. `read_values` reads the column from all the files,
    and is called only if their types differ.
    """
    import pyarrow as pa

    distinct: list[pa.DataType] = []  # This is a list because an extension type may be unhashable.
    for arrow_type in types:
        if arrow_type not in distinct and not pa.types.is_null(arrow_type):
            distinct.append(arrow_type)
    if len(distinct) < 2:
        return distinct[0] if distinct else pa.null()
    if any(map(pa.types.is_decimal, distinct)) and any(map(pa.types.is_floating, distinct)):
        return pa.string()  # Arrow would round the decimals.
    try:
        schemas = [pa.schema([("label", arrow_type)]) for arrow_type in distinct]
        promoted = pa.unify_schemas(schemas, promote_options="permissive").types[0]
    except pa.ArrowException:
        return pa.string()
    # The integer types are a fallback. An id above 2⁵³ does not fit in float64, and the other files
    # may store their ids as floats only because some of them are null.
    for candidate in [promoted, *filter(pa.types.is_integer, distinct)]:
        with suppress(pa.ArrowException):
            for column in read_values():
                column.cast(candidate)  # A safe cast raises if it would change a value.
            return candidate
    return pa.string()


def cast_label(column: "pa.Array", arrow_type: "pa.DataType") -> "pa.Array":
    """Convert a label column to the type that `common_type` chose."""
    import pyarrow as pa

    if pa.types.is_null(column.type):
        return pa.nulls(len(column), arrow_type)
    return as_text(column) if arrow_type == pa.string() else column.cast(arrow_type)


def kept_headings(names: Sequence[str], reserved: Sequence[str]) -> list[str]:
    """Return a unique output heading for each of the kept columns in `names`.

    `reserved` has the headings of the output's own columns. A name that clashes with one of those
    or with an earlier name, ignoring case, gets the suffix " (kept)".
    """
    taken = {name.casefold() for name in reserved}
    unique = []
    for name in names:
        heading = name.removeprefix(KEPT_PREFIX)
        while heading.casefold() in taken:
            heading += " (kept)"
        taken.add(heading.casefold())
        unique.append(heading)
    return unique


def check_kept_columns(keep: Sequence[str], available: Sequence[str], file: str) -> None:
    """Raise if `--keep` names a column that is not available, and suggest a similar name."""
    for name in keep:
        if name not in available:
            remedy = suggest_name(name, available) if available else "Drop --keep."
            raise InputError(f"{file} has no column {name!r} to keep. {remedy}")
