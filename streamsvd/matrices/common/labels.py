"""What travels with a row and is not data: its title and page id, and the columns to keep."""

from collections.abc import Sequence
from typing import Any

from streamsvd.errors import InputError, suggestion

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
