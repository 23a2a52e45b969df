"""State files: a stream of any kind, with the notes of whoever saved it."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, ClassVar, Protocol, TypeVar

import numpy as np

from streamsvd.errors import InputError
from streamsvd.files.archive import Arrays, Format

STATE_FORMAT = Format("state", 2)
LOADERS = {
    "dense": "StreamingCoreset.load",
    "sparse": "SparseCoreset.load",
    "wide": "`streamsvd coreset --state` or `streamsvd merge`",
    "svd": "StreamingSVD.load",
}


class Storable(Protocol):
    kind: ClassVar[str]
    d: int
    columns: list[str] | None

    @property
    def settings(self) -> dict[str, Any]: ...

    @property
    def rows_seen(self) -> int: ...

    def to_arrays(self) -> Arrays: ...

    def restore(self, header: Mapping[str, Any], arrays: Arrays) -> None: ...


Stream = TypeVar("Stream", bound=Storable)


def write_state(path: Path, stream: Storable, notes: Mapping[str, Any]) -> None:
    header = {"kind": stream.kind, "settings": stream.settings, "rows_seen": stream.rows_seen}
    header |= {"columns": stream.columns, "notes": notes}
    STATE_FORMAT.write(path, header, stream.to_arrays())


@contextmanager
def read_state(path: Path, kind: type[Stream]) -> Iterator[tuple[Stream, dict[str, Any], Arrays]]:
    with STATE_FORMAT.read(path) as (header, arrays):
        if header["kind"] != kind.kind:
            raise InputError(
                f"{path} holds a {header['kind']} stream, which {kind.__name__} cannot load. "
                f"Use {LOADERS[header['kind']]}."
            )
        stream = kind(**header["settings"])
        stream.restore(header, arrays)
        stream.columns = header.get("columns") or header["notes"].get("columns")
        yield stream, header, arrays


def unfinished_rows(header: Mapping[str, Any], d: int) -> Iterator[tuple[int, np.ndarray, Any]]:
    """The id, values and weight of each last line that the command line holds beside a stream."""
    for entry in header["notes"].get("inputs", []):
        if last := isinstance(entry, dict) and entry.get("unfinished"):
            row = np.zeros(d)
            row[last["columns"]] = last["values"]
            yield entry["base"] + last["number"], row, last["weight"]
