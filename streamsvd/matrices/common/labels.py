"""What travels with a row and is not data: its title and page id, and the columns to keep."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from streamsvd.runtime.errors import InputError
from streamsvd.runtime.formatting import suggestion

if TYPE_CHECKING:
    import pyarrow as pa

TITLES = ("page_id", "title")
# This sets a kept column's name apart from those two.
KEPT = "kept:"
NO_ID = -1


def titled(titles: Any, page_ids: Any = None) -> list[Any]:
    """The columns `TITLES`."""
    import pyarrow as pa

    page_ids = [NO_ID] * len(titles) if page_ids is None else page_ids
    return [pa.array(page_ids, pa.int64()), pa.array(titles, pa.string())]


def as_text(column: Any) -> Any:
    """An Arrow column of any type as strings."""
    import pyarrow as pa

    try:
        return column.cast(pa.string())
    except pa.ArrowException:
        return pa.array([None if it is None else str(it) for it in column.to_pylist()], pa.string())


def common_type(
    types: Sequence["pa.DataType"], columns: Callable[[], Iterable["pa.Array"]]
) -> "pa.DataType":
    """Return a type that holds a label's values from every part of a table, or else text.

    `columns` reads those values. It is called only if the parts' types differ.
    """
    import pyarrow as pa

    distinct: list[pa.DataType] = []
    for kind in types:  # An extension type may have no hash.
        if kind not in distinct and not pa.types.is_null(kind):
            distinct.append(kind)
    if len(distinct) < 2:
        return distinct[0] if distinct else pa.null()
    if any(map(pa.types.is_decimal, distinct)) and any(map(pa.types.is_floating, distinct)):
        return pa.string()  # Arrow would round the decimals.
    try:
        schemas = [pa.schema([("label", it)]) for it in distinct]
        widest = pa.unify_schemas(schemas, promote_options="permissive").types[0]
    except pa.ArrowException:
        return pa.string()
    # An id past 2⁵³ is no float64, and its other parts may be floats only for their nulls.
    for candidate in [widest, *filter(pa.types.is_integer, distinct)]:
        with suppress(pa.ArrowException):
            for column in columns():
                column.cast(candidate)
            return candidate
    return pa.string()


def in_type(column: "pa.Array", kind: "pa.DataType") -> "pa.Array":
    """Return a column in the type that `common_type` chose."""
    import pyarrow as pa

    if pa.types.is_null(column.type):
        return pa.nulls(len(column), kind)
    return as_text(column) if kind == pa.string() else column.cast(kind)


def headings(names: Sequence[str], ours: Sequence[str]) -> list[str]:
    """Of kept columns in an output. One that has the name of one of `ours` is marked."""
    taken, found = {name.casefold() for name in ours}, []
    for name in names:
        heading = name.removeprefix(KEPT)
        while heading.casefold() in taken:
            heading += " (kept)"
        taken.add(heading.casefold())
        found.append(heading)
    return found


def refuse_absent(keep: Sequence[str], known: Sequence[str], file: str) -> None:
    for name in keep:
        if name not in known:
            remedy = suggestion(name, known) if known else "Drop --keep."
            raise InputError(f"{file} has no column {name!r} to keep. {remedy}")
