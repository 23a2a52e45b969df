"""State files: a stream of any kind, with the notes of whoever saved it."""

import os
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any, ClassVar, Self, TypeVar, cast

import numpy as np

from streamsvd.runtime.errors import InputError
from streamsvd.runtime.files.archive import Arrays, Format
from streamsvd.runtime.formatting import shown
from streamsvd.runtime.public import Pickled, PublicClass, unversioned, versioned

STATE_FORMAT = Format("state", 4)
LOADERS = {
    "dense": "StreamingCoreset.load",
    "sparse": "SparseCoreset.load",
    "wide": "`streamsvd coreset --state` or `streamsvd merge`",
    "svd": "StreamingSVD.load",
}


class Storable(PublicClass):
    """A stream that can be saved, and carried on from its file."""

    kind: ClassVar[str]
    d: int
    columns: list[str] | None = None  # the names, once a data frame has given some

    @property
    @abstractmethod
    def settings(self) -> dict[str, Any]:
        """The constructor's arguments. Streams merge only if these are equal."""

    @property
    @abstractmethod
    def rows_seen(self) -> int:
        """How many rows have arrived, zero rows included."""

    @abstractmethod
    def _add_row(self, row: np.ndarray, row_id: int, weight: float | None) -> None: ...

    @abstractmethod
    def _to_arrays(self) -> Arrays: ...

    @abstractmethod
    def _restore(self, arrays: Arrays) -> None: ...

    @abstractmethod
    def _pickled_arrays(self) -> Arrays: ...

    def __getstate__(self) -> Pickled:
        """A stream's inner state is in slots, so `vars` has only public and users' attributes."""
        arrays = dict(self._pickled_arrays())
        return versioned({"settings": self.settings, "attributes": vars(self), "arrays": arrays})

    def __setstate__(self, state: Pickled) -> None:
        content = cast(dict[str, Arrays], unversioned(self, state))
        # A user's subclass may have another constructor.
        own_class = next(each for each in type(self).__mro__ if "kind" in vars(each))
        own_class.__init__(self, **content["settings"])  # type: ignore[misc]
        self._restore(content["arrays"])
        vars(self).update(content["attributes"])

    def save(self, path: str | os.PathLike[str], notes: Mapping[str, Any] | None = None) -> None:
        """Write the state atomically. `notes` go into the file's JSON header."""
        header = {"kind": self.kind, "settings": self.settings, "rows_seen": self.rows_seen}
        header |= {"columns": self.columns, "notes": notes or {}}
        STATE_FORMAT.write(Path(path), header, self._to_arrays())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a state that `save` or the option `--state` wrote."""
        with read_state(Path(path), cls) as (stream, header, _):
            for row_id, row, weight in unfinished_rows(header, stream.d):
                stream._add_row(row, row_id, weight)
        return stream


def refuse_unlike(ours: Storable, theirs: Storable) -> None:
    """Raise unless two streams can merge: their kinds, settings and column names agree."""
    if type(theirs) is not type(ours):
        raise InputError(f"A {type(ours).__name__} cannot merge a {type(theirs).__name__}.")
    mine, other = ours.settings, theirs.settings
    for name in mine | other:
        if mine.get(name) != other.get(name):
            raise InputError(
                f"These streams cannot merge: one has {name}={shown(mine.get(name))} and the other "
                f"{name}={shown(other.get(name))}. Fit both with the same settings."
            )
    if ours.columns and theirs.columns and ours.columns != theirs.columns:
        raise InputError(
            "These streams cannot merge: their columns have other names, or another order. "
            "Fit both with the same columns in the same order."
        )


Kind = TypeVar("Kind", bound=Storable)


@contextmanager
def read_state(path: Path, kind: type[Kind]) -> Iterator[tuple[Kind, dict[str, Any], Arrays]]:
    with STATE_FORMAT.read(path) as (header, arrays):
        if header["kind"] != kind.kind:
            raise InputError(
                f"{path} holds a {header['kind']} stream, which {kind.__name__} cannot load. "
                f"Use {LOADERS[header['kind']]}."
            )
        if header["version"] < STATE_FORMAT.version:
            header = _compat().upgraded_header(header)
            arrays = _compat().upgraded_arrays(header, arrays)
        stream = kind(**header["settings"])
        stream._restore(arrays)
        stream.columns = header["columns"]
        yield stream, header, arrays


def read_header(path: Path) -> dict[str, Any]:
    """Return a state's header, in the form that this release writes."""
    with STATE_FORMAT.read(path) as (header, _):
        is_old = header["version"] < STATE_FORMAT.version
        return dict(_compat().upgraded_header(header)) if is_old else header


def _compat() -> ModuleType:
    return import_module("streamsvd.compat.states")


def unfinished_rows(header: Mapping[str, Any], d: int) -> Iterator[tuple[int, np.ndarray, Any]]:
    """The id, values and weight of each last line that the command line holds beside a stream."""
    for entry in header["notes"].get("inputs", []):
        if last := isinstance(entry, dict) and entry.get("unfinished"):
            row = np.zeros(d)
            row[last["columns"]] = last["values"]
            yield entry["base"] + last["number"], row, last["weight"]
